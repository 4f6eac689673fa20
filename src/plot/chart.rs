//! Line charts as SVG, each with its legend above it.

use plotters::prelude::*;

use super::axis::{Axis, Scale};

const SIZE: (u32, u32) = (480, 320);
/// Distinct to colour-blind eyes too.
const COLOURS: [RGBColor; 2] = [RGBColor(120, 130, 140), RGBColor(0, 114, 178)];
/// More points than this cannot be told apart, and only swell the page.
const MOST_POINTS: usize = 4000;

pub(super) struct Chart {
    /// Each one's title and scale.
    axes: [(&'static str, Scale); 2],
    /// Each one's name and points.
    lines: Vec<(String, Vec<(f64, f64)>)>,
    /// Whether the vertical axis starts at 0.
    is_grounded: bool,
}

impl Chart {
    pub(super) fn new(x: (&'static str, Scale), y: (&'static str, Scale)) -> Self {
        Self { axes: [x, y], lines: Vec::new(), is_grounded: false }
    }

    pub(super) fn grounded(self) -> Self {
        Self { is_grounded: true, ..self }
    }

    pub(super) fn line(mut self, name: impl Into<String>, mut points: Vec<(f64, f64)>) -> Self {
        points.retain(|&(x, y)| self.axes[0].1.place(x).is_finite() && self.axes[1].1.place(y).is_finite());
        if points.len() > MOST_POINTS {
            points = points.chunks(2 * points.len() / MOST_POINTS).flat_map(extremes).collect();
        }
        self.lines.push((name.into(), points));
        self
    }

    /// An upright line.
    pub(super) fn mark(self, name: &'static str, x: f64) -> Self {
        let heights = || self.lines.iter().flat_map(|(_, points)| points).map(|point| point.1);
        let ends = [heights().reduce(f64::min), heights().reduce(f64::max)];
        self.line(name, ends.into_iter().flatten().map(|y| (x, y)).collect())
    }

    /// Empty if there is nothing to draw.
    pub(super) fn html(&self) -> String {
        let mut svg = String::new();
        if self.draw(&mut svg).is_none() {
            return String::new();
        }
        let key = |((name, _), RGBColor(red, green, blue)): (&(String, _), RGBColor)| {
            format!(
                "<span style=\"margin-right:1.2em\"><b style=\"color:rgb({red},{green},{blue})\">━</b> {name}</span>"
            )
        };
        format!("<div class=\"legend\">{}</div>{svg}", self.lines.iter().zip(COLOURS).map(key).collect::<String>())
    }

    fn draw(&self, svg: &mut String) -> Option<()> {
        let [(x_title, x_scale), (y_title, y_scale)] = self.axes;
        let points = self.lines.iter().flat_map(|(_, points)| points);
        let across = Axis::holding(points.clone().map(|point| x_scale.place(point.0)), x_scale)?;
        let heights = points.map(|point| y_scale.place(point.1)).chain(self.is_grounded.then_some(0.0));
        let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        let builder = builder.margin(8).margin_right(20).x_label_area_size(42).y_label_area_size(72);
        let mut chart = builder.build_cartesian_2d(across, Axis::holding(heights, y_scale)?).ok()?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x_title).y_desc(y_title).max_light_lines(0).bold_line_style(BLACK.mix(0.08));
        mesh.label_style(("sans-serif", 16)).draw().ok()?;
        for ((_, points), colour) in self.lines.iter().zip(COLOURS) {
            let style = colour.stroke_width(if points.len() > 200 && colour == COLOURS[0] { 1 } else { 2 });
            chart
                .draw_series(LineSeries::new(points.clone(), style).point_size(u32::from(points.len() == 1) * 3))
                .ok()?;
        }
        area.present().ok()
    }
}

/// The lowest and the highest of some `points`, in their order, so that a narrow peak is still drawn.
fn extremes(points: &[(f64, f64)]) -> [(f64, f64); 2] {
    let [low, high] = points.iter().fold([points[0]; 2], |[low, high], &own| {
        [if own.1 < low.1 { own } else { low }, if own.1 > high.1 { own } else { high }]
    });
    if low.0 <= high.0 { [low, high] } else { [high, low] }
}
