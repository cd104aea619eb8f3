//! Draws how the error on a workload falls as reports come.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

/// A start's name, and for some numbers of reports the median and the 95th percentile of the q-error.
pub type Curve = (&'static str, Vec<(usize, [f64; 2])>);

const COLOURS: [RGBColor; 2] = [RGBColor(213, 94, 0), RGBColor(0, 114, 178)];

/// No reports at all are drawn at this place on the logarithmic axis.
const NONE: f64 = 1.0;

pub fn draw(path: &Path, workload: &str, curves: &[Curve]) -> Result<()> {
    let points = || curves.iter().flat_map(|(_, points)| points);
    let most_reports = points().map(|(reports, _)| *reports as f64).fold(10.0, f64::max);
    let worst = points().map(|(_, errors)| errors[1]).fold(10.0, f64::max);
    let page = SVGBackend::new(path, (420, 280)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption(workload, ("sans-serif", 18))
        .margin(10)
        .margin_right(24)
        .x_label_area_size(36)
        .y_label_area_size(56)
        .build_cartesian_2d(
            (NONE..1.1 * most_reports).log_scale(),
            (1.0..1.5 * worst).log_scale(),
        )?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .y_labels(6)
        .label_style(("sans-serif", 14))
        .x_desc("reports")
        .y_desc("q-error")
        .x_label_formatter(&|&reports| {
            format!("{:.0}", if reports == NONE { 0.0 } else { reports })
        })
        .y_label_formatter(&|error| format!("{error:.0}"))
        .draw()?;
    for ((start, points), colour) in curves.iter().zip(COLOURS) {
        for (at, percentile, width) in [(1, "p95", 3), (0, "p50", 1)] {
            let style = colour.stroke_width(width);
            let line =
                points.iter().map(|(reports, errors)| ((*reports as f64).max(NONE), errors[at]));
            chart
                .draw_series(LineSeries::new(line, style))?
                .label(format!("{start}, {percentile}"))
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::UpperRight).label_font(("sans-serif", 14)).draw()?;
    Ok(page.present()?)
}
