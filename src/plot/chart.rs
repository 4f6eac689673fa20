//! Line charts as SVG.

use plotters::prelude::*;

use crate::report::figure;

const SIZE: (u32, u32) = (480, 340);
/// Distinct to colour-blind eyes too.
const COLOURS: [RGBColor; 3] = [RGBColor(120, 130, 140), RGBColor(0, 114, 178), RGBColor(213, 94, 0)];
/// More points than this cannot be told apart, and only swell the page.
const MOST_POINTS: usize = 4000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    Linear,
    Log,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        if self == Self::Log { value.log10() } else { value }
    }

    fn label(self, place: f64) -> String {
        let value = if self == Self::Log { 10f64.powf(place) } else { place };
        figure(value).parse::<f64>().map_or_else(
            |_| String::new(),
            |short| {
                if (1e-3..1e5).contains(&short.abs()) || short == 0.0 {
                    short.to_string()
                } else {
                    format!("{short:e}")
                }
            },
        )
    }
}

type Axis = (&'static str, Scale);

pub(super) struct Chart {
    x: Axis,
    y: Axis,
    /// Each one's name and places.
    lines: Vec<(&'static str, Vec<(f64, f64)>)>,
}

impl Chart {
    pub(super) fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, lines: Vec::new() }
    }

    pub(super) fn line(mut self, name: &'static str, points: Vec<(f64, f64)>) -> Self {
        let places =
            points.iter().step_by(points.len() / MOST_POINTS + 1).map(|&(x, y)| (self.x.1.place(x), self.y.1.place(y)));
        self.lines.push((name, places.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()));
        self
    }

    /// An upright line.
    pub(super) fn mark(mut self, name: &'static str, x: f64) -> Self {
        let x = self.x.1.place(x);
        if x.is_finite()
            && let Some(heights) = self.extent(|place| place.1)
        {
            self.lines.push((name, vec![(x, heights.start), (x, heights.end)]));
        }
        self
    }

    fn extent(&self, coordinate: fn(&(f64, f64)) -> f64) -> Option<std::ops::Range<f64>> {
        let values = || self.lines.iter().flat_map(|(_, places)| places).map(coordinate);
        let low = values().reduce(f64::min)?;
        let high = values().reduce(f64::max)?;
        let margin = (0.03 * (high - low)).max(1e-6 * high.abs()).max(if high > low { 0.0 } else { 0.5 });
        Some(low - margin..high + margin)
    }

    /// Empty if there is nothing to draw.
    pub(super) fn svg(&self) -> String {
        let mut svg = String::new();
        if self.draw(&mut svg).is_some() { svg } else { String::new() }
    }

    fn draw(&self, svg: &mut String) -> Option<()> {
        let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        let builder = builder.margin(8).x_label_area_size(42).y_label_area_size(72);
        let mut chart =
            builder.build_cartesian_2d(self.extent(|place| place.0)?, self.extent(|place| place.1)?).ok()?;
        let x_label = |place: &f64| self.x.1.label(*place);
        let y_label = |place: &f64| self.y.1.label(*place);
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x.0)
            .y_desc(self.y.0)
            .x_labels(7)
            .y_labels(8)
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label);
        mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.08)).label_style(("sans-serif", 16)).draw().ok()?;
        for ((name, places), colour) in self.lines.iter().zip(COLOURS) {
            let style = colour.stroke_width(if places.len() > 200 && colour == COLOURS[0] { 1 } else { 2 });
            let series = chart
                .draw_series(LineSeries::new(places.clone(), style).point_size(u32::from(places.len() == 1) * 3))
                .ok()?;
            series.label(*name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::LowerLeft)
            .background_style(WHITE.mix(0.8))
            .label_font(("sans-serif", 16))
            .draw()
            .ok()?;
        area.present().ok()
    }
}
