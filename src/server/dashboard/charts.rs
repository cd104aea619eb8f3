//! Draws the dashboard's charts as SVG. The library escapes their text.

use itertools::Itertools;
use jiff::Timestamp;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::display::{Bins, bins, count, edges};
use crate::stats::{Activity, Table};
use crate::types::{ColumnType, Interval, Key};

/// These read on both a light and a dark page, and the style sheet's legend has the same two.
const COLOURS: [RGBColor; 2] = [RGBColor(0x3b, 0x82, 0xd6), RGBColor(0xe0, 0x7b, 0x1a)];
const GRID: RGBAColor = RGBAColor(128, 128, 128, 0.25);
const PLOT: (u32, u32) = (540, 240);
const FONT: (&str, u32) = ("sans-serif", 14);

type Drawn = Result<(), Box<dyn std::error::Error>>;

fn svg(size: (u32, u32), draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Drawn) -> String {
    let mut text = String::new();
    let drawn = draw(&SVGBackend::with_string(&mut text, size).into_drawing_area());
    drawn.map(|()| text).unwrap_or_default()
}

/// A number in a few characters.
fn short(number: f64) -> String {
    match number {
        1e12.. => format!("{number:.0e}"),
        1e9.. => count(number / 1e9) + "G",
        1e6.. => count(number / 1e6) + "M",
        1e3.. => count(number / 1e3) + "k",
        _ => count(number),
    }
}

/// Where a ratio's axis should end, in powers of ten.
fn decades(values: impl Iterator<Item = f32>) -> f64 {
    values.map(decade).fold(0.3, f64::max) * 1.05
}

fn decade(value: f32) -> f64 {
    f64::from(value).clamp(1.0, 1e30).log10()
}

/// `None` until two moments are known.
pub fn error_over_time(activity: &Activity) -> Option<String> {
    let latest =
        activity.error.summary().map(|errors| (errors.map(|it| it as f32), activity.reported_at));
    let points =
        activity.trace.points.iter().copied().chain(latest).filter(|(_, time)| *time > 0.0);
    let points = points
        .map(|(errors, time)| ((1e6 * time) as i64, errors))
        .sorted_by_key(|it| it.0)
        .collect_vec();
    let (first, last) = (points.first()?.0, points.last()?.0);
    if first == last {
        return None;
    }
    const SECOND: i64 = 1_000_000;
    let span =
        Interval { low: Key::Ordinal(first), high: Key::Ordinal(last.max(first + 3 * SECOND)) };
    let ticks = edges(ColumnType::Timestamp, &span, 5)
        .iter()
        .map(|edge| edge.ordinal() as i64)
        .collect_vec();
    let format = match (ticks[1] - ticks[0]) / SECOND {
        ..60 => "%H:%M:%S",
        60..21_600 => "%H:%M",
        21_600..86_400 => "%a %H:%M",
        86_400..2_000_000 => "%b %-d",
        _ => "%b %Y",
    };
    let show = |micros: i64, format: &str| {
        Timestamp::from_microsecond(micros).unwrap_or_default().strftime(format).to_string()
    };
    Some(svg(PLOT, |area| {
        let top = 10_f64.powf(decades(points.iter().map(|(_, [_, p95])| *p95)));
        let times = (ticks[0]..ticks[ticks.len() - 1]).with_key_points(ticks.clone());
        let mut chart = ChartBuilder::on(area);
        chart.margin(12).margin_right(32).x_label_area_size(40).y_label_area_size(44);
        let mut chart = chart.build_cartesian_2d(times, (1.0..top).log_scale())?;
        let (mut mesh, time) = (chart.configure_mesh(), |micros: &i64| show(*micros, format));
        mesh.label_style(FONT).axis_style(GRID).bold_line_style(GRID).light_line_style(TRANSPARENT);
        mesh.x_label_formatter(&time).y_label_formatter(&|&n| short(n));
        mesh.x_desc(format!("UTC, from {}", show(first, "%Y-%m-%d"))).y_desc("q-error").draw()?;
        for (at, colour) in COLOURS.into_iter().enumerate() {
            let line = points.iter().map(|(time, errors)| (*time, f64::from(errors[at]).min(top)));
            chart.draw_series(LineSeries::new(line, colour.stroke_width(2)))?;
        }
        Ok(())
    }))
}

/// Each pair is an estimate and the true count.
pub fn estimate_against_truth(pairs: &[[f32; 2]]) -> String {
    svg(PLOT, |area| {
        let top = decades(pairs.iter().flatten().copied()).ceil();
        let mut chart = ChartBuilder::on(area);
        let mut chart = chart
            .margin(12)
            .x_label_area_size(36)
            .y_label_area_size(50)
            .build_cartesian_2d(0.0..top, 0.0..top)?;
        let (mut mesh, rows) = (chart.configure_mesh(), |power: &f64| short(10_f64.powf(*power)));
        mesh.label_style(FONT).axis_style(GRID).bold_line_style(GRID).light_line_style(TRANSPARENT);
        let labels = (top as usize + 1).min(7);
        mesh.x_labels(labels).y_labels(labels).x_label_formatter(&rows).y_label_formatter(&rows);
        mesh.x_desc("true rows").y_desc("estimate").draw()?;
        chart.draw_series(LineSeries::new([(0.0, 0.0), (top, top)], RGBColor(128, 128, 128)))?;
        let dot = |&[estimate, truth]: &[f32; 2]| {
            Circle::new((decade(truth), decade(estimate)), 3, COLOURS[0].mix(0.55).filled())
        };
        chart.draw_series(pairs.iter().map(dot))?;
        Ok(())
    })
}

pub struct ColumnChart {
    pub name: String,
    pub kind: ColumnType,
    /// The class and the title of each histogram that is drawn.
    pub legend: Vec<(&'static str, &'static str)>,
    pub svg: String,
}

/// A column's histogram as it was loaded or declared, and as it has been learnt if it has.
pub fn column(table: &Table, at: usize) -> ColumnChart {
    let tuned = table.tuned_histogram(at);
    let declared = (table.loaded.is_none() && tuned.is_none()).then(|| table.best_histogram(at));
    let series = [
        table.loaded_histogram(at).map(|it| (it, ("first", "loaded"))),
        declared.as_deref().map(|it| (it, ("first", "declared"))),
        tuned.map(|it| {
            (it, ("second", if table.prefers_tuned(at) { "learnt, in use" } else { "learnt" }))
        }),
    ];
    let (all, legend): (Vec<_>, Vec<_>) = series.into_iter().flatten().unzip();
    let mut bins = bins(&all);
    for (rows, histogram) in bins.iter_mut().flat_map(|(_, rows)| rows.iter_mut().zip(&all)) {
        *rows *= table.rows() / histogram.total().max(1.0);
    }
    let (column, first) =
        (&table.schema.columns[at], usize::from(tuned.is_some() && table.loaded.is_none()));
    ColumnChart {
        name: column.name.clone(),
        kind: column.kind,
        legend,
        svg: histograms(&bins, first),
    }
}

/// A bar for each bin of each histogram. `first` is the colour of the first of them.
fn histograms(bins: &Bins, first: usize) -> String {
    const LABEL_CHARS: usize = 16;
    svg((360, 40 + 19 * bins.len() as u32), |area| {
        let fullest = bins.iter().flat_map(|(_, rows)| rows).copied().fold(1.0, f64::max);
        let mut chart = ChartBuilder::on(area);
        chart.margin(6).margin_right(20).x_label_area_size(20).y_label_area_size(112);
        let mut chart = chart.build_cartesian_2d(0.0..fullest, bins.len() as f64 - 0.5..-0.5)?;
        let mut mesh = chart.configure_mesh();
        mesh.label_style(FONT).axis_style(GRID).bold_line_style(GRID).light_line_style(TRANSPARENT);
        mesh.disable_y_mesh().y_labels(0).x_labels(4).x_label_formatter(&|&n| short(n)).draw()?;
        for (place, (name, rows)) in (0..).map(f64::from).zip(bins) {
            let thickness = 0.8 / rows.len() as f64;
            chart.draw_series((0..).zip(rows).map(|(at, &rows)| {
                let top = place - 0.4 + thickness * at as f64;
                Rectangle::new(
                    [(0.0, top), (rows, top + thickness)],
                    COLOURS[(first + at) % 2].filled(),
                )
            }))?;
            let name = name
                .char_indices()
                .nth(LABEL_CHARS)
                .map_or_else(|| name.clone(), |(end, _)| format!("{}…", &name[..end]));
            area.draw_text(&name, &FONT.into(), (2, chart.backend_coord(&(0.0, place)).1 - 5))?;
        }
        Ok(())
    })
}
