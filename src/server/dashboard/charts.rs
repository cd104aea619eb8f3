//! Draws the dashboard's charts as SVG. The library escapes their text.

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::display::{Bins, count};
use crate::stats::ErrorTrace;

/// These read on both a light and a dark page, and the style sheet's legend has the same two.
const COLOURS: [RGBColor; 2] = [RGBColor(0x3b, 0x82, 0xd6), RGBColor(0xe0, 0x7b, 0x1a)];
const GRID: RGBAColor = RGBAColor(128, 128, 128, 0.25);
const WIDTH: u32 = 360;
const FONT: (&str, u32) = ("sans-serif", 14);

type Drawn = Result<(), Box<dyn std::error::Error>>;

fn svg(height: u32, draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Drawn) -> String {
    let mut text = String::new();
    let drawn = draw(&SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area());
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

pub fn error_over_time(trace: &ErrorTrace) -> String {
    svg(230, |area| {
        let reports = trace.trend().last().map_or(1.0, |(reports, _)| reports);
        let top = 10_f64.powf(decades(trace.trend().map(|(_, [_, p95])| p95)));
        let mut chart = ChartBuilder::on(area);
        chart.margin(12).x_label_area_size(36).y_label_area_size(44);
        let mut chart = chart.build_cartesian_2d(0.0..reports, (1.0..top).log_scale())?;
        let mut mesh = chart.configure_mesh();
        mesh.label_style(FONT).axis_style(GRID).bold_line_style(GRID).light_line_style(TRANSPARENT);
        mesh.x_labels(5).x_label_formatter(&|&n| short(n)).y_label_formatter(&|&n| short(n));
        mesh.x_desc("reports").y_desc("q-error").draw()?;
        for (at, colour) in COLOURS.into_iter().enumerate() {
            let line =
                trace.trend().map(|(reports, errors)| (reports, f64::from(errors[at]).min(top)));
            chart.draw_series(LineSeries::new(line, colour.stroke_width(2)))?;
        }
        Ok(())
    })
}

pub fn estimate_against_truth(trace: &ErrorTrace) -> String {
    svg(230, |area| {
        let top = decades(trace.pairs.iter().flatten().copied()).ceil();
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
        chart.draw_series(trace.pairs.iter().map(dot))?;
        Ok(())
    })
}

/// A bar for each bin of each histogram. `first` is the colour of the first of them.
pub fn histograms(bins: &Bins, first: usize) -> String {
    const LABEL_CHARS: usize = 16;
    svg(40 + 19 * bins.len() as u32, |area| {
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
