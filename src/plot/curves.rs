//! The charts of a page.

use super::axis::Scale;
use super::chart::Chart;
use crate::estimate::Estimate;
use crate::findings::{Diagnostics, View};
use crate::prior::Prior;

const FREQUENCY: (&str, Scale) = ("cycles per sample", Scale::Log);

/// The first plane of each of the named `views`, as a signal.
pub(super) fn signals(views: &[(&str, &View)]) -> String {
    let points = |view: &View| {
        view.planes[..view.grid.len()].iter().zip(0..).map(|(&y, x)| (f64::from(x), f64::from(y))).collect()
    };
    let chart = Chart::new(("sample", Scale::Linear), ("value", Scale::Linear));
    views.iter().fold(chart, |chart, (name, view)| chart.line(*name, points(view))).html()
}

fn column(bands: &[[f64; 3]], column: usize) -> Vec<(f64, f64)> {
    bands.iter().map(|band| (band[0], band[column])).collect()
}

pub(super) fn noise(diagnostics: &Diagnostics) -> String {
    let chart = Chart::new(FREQUENCY, ("level", Scale::Linear)).grounded();
    chart.line("noise as found", column(&diagnostics.noise, 2)).line("residual", column(&diagnostics.noise, 1)).html()
}

pub(super) fn spectrum(diagnostics: &Diagnostics) -> String {
    let chart = Chart::new(FREQUENCY, ("power", Scale::Log));
    chart
        .line("data", column(&diagnostics.spectrum, 1))
        .line("fitted signal and noise", column(&diagnostics.spectrum, 2))
        .html()
}

pub(super) fn evidence(estimate: &Estimate, diagnostics: &Diagnostics) -> String {
    let used = if estimate.prior == Prior::L2 { estimate.lambda } else { estimate.lambda_l2 };
    let chart = Chart::new(("λ of the smooth prior", Scale::Log), ("log evidence", Scale::Linear));
    chart.line("evidence", diagnostics.evidence.clone()).mark("used", used).html()
}
