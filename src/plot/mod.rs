//! The page of diagnostics: one HTML file that needs nothing else.

mod chart;
mod picture;

use std::fmt::Write;
use std::path::Path;

use crate::error::Result;
use crate::findings::{Diagnostics, View};
use crate::io::atomic::{Sealed, Staged};
use crate::prior::Prior;
use crate::report::{Report, figure};
use chart::{Chart, Scale};

const STYLE: &str = include_str!("page.css");

/// Text as HTML shows it.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

fn section(title: &str, content: &str, caption: &str) -> String {
    if content.is_empty() {
        String::new()
    } else {
        format!("<section><h2>{title}</h2>{content}<p>{caption}</p></section>\n")
    }
}

/// A page's file. It is opened first, so that one that cannot be written is found before the work.
pub(crate) struct Page(Staged);

impl Page {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Ok(Self(Staged::new(path)?))
    }

    pub(crate) fn seal(mut self, report: &Report) -> Result<Sealed> {
        std::io::Write::write_all(&mut self.0, page(report).as_bytes())?;
        Ok(self.0.seal()?)
    }
}

/// The data beside the result, for a notebook.
#[cfg(feature = "python")]
pub(crate) fn before_and_after(before: &View, after: &View, is_same_scale: bool) -> String {
    if after.grid.axes().count() <= 1 {
        let chart = Chart::new(("sample", Scale::Linear), ("value", Scale::Linear));
        let chart = if is_same_scale { chart.line("before", curve(before)) } else { chart };
        return chart.line("after", curve(after)).svg();
    }
    let figure = |view: &View, label: &str| {
        let url = picture::data_url(view, picture::range(if is_same_scale { after } else { view }));
        format!(
            "<figure style=\"margin:0;flex:0 1 384px\"><figcaption>{label}</figcaption>\
             <img alt=\"{label}\" src=\"{url}\" style=\"width:100%;image-rendering:pixelated\"></figure>"
        )
    };
    let before = if before.grid.axes().count() > 1 { figure(before, "Before") } else { String::new() };
    format!("<div style=\"display:flex;gap:8px\">{before}{}</div>", figure(after, "After"))
}

fn curve(view: &View) -> Vec<(f64, f64)> {
    view.planes[..view.grid.len()].iter().zip(0..).map(|(&value, place)| (f64::from(place), f64::from(value))).collect()
}

fn page(report: &Report) -> String {
    let estimate = &report.estimate;
    let nothing = Diagnostics::default();
    let diagnostics = estimate.diagnostics.as_deref().unwrap_or(&nothing);
    let title = escaped(&format!("ame {}: {}", report.command, report.input.path));
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <title>{title}</title><style>{STYLE}</style></head>\n<body><h1>{title}</h1>\n<dl>"
    );
    let figures = [
        ("noise σ", figure(estimate.sigma)),
        ("signal η", figure(estimate.eta)),
        ("weight λ", figure(estimate.lambda)),
    ];
    for (name, value) in
        figures.into_iter().chain([("method", report.method()), ("output", report.output.path.clone())])
    {
        _ = write!(page, "<div><dt>{name}</dt><dd>{}</dd></div>", escaped(&value));
    }
    page += "</dl>\n";
    for warning in &estimate.warnings {
        _ = writeln!(page, "<p class=\"warning\"><b>Warning:</b> {}.</p>", escaped(&warning.message));
    }
    if estimate.warnings.is_empty() {
        page += "<p class=\"fine\">No warnings.</p>\n";
    }
    page += "<main>";
    if let [before, after, residual] = &diagnostics.views[..] {
        page += &views(before, after, residual);
    }
    page += "</main><main>";
    page += &charts(report, diagnostics);
    page + "</main></body></html>\n"
}

fn views(before: &View, after: &View, residual: &View) -> String {
    const RESIDUAL: &str = "What the result leaves unexplained in the data. Noise and faint edges are expected; \
                            whole objects or ripples mean that the model is wrong.";
    if after.grid.axes().count() <= 1 {
        let chart = || Chart::new(("sample", Scale::Linear), ("value", Scale::Linear));
        return section(
            "Before and after",
            &chart().line("before", curve(before)).line("after", curve(after)).svg(),
            "",
        ) + &section("Residual", &chart().line("residual", curve(residual)).svg(), RESIDUAL);
    }
    let range = picture::range(after);
    if before.grid != after.grid {
        let alone = |view: &View| format!("<img alt=\"\" src=\"{}\">", picture::data_url(view, picture::range(view)));
        return section("Data", &alone(before), "")
            + &section("Result", &alone(after), "")
            + &section("Residual", &alone(residual), RESIDUAL);
    }
    let [before, after] = [before, after].map(|view| picture::data_url(view, range));
    let slider = format!(
        "<div class=\"pair\" style=\"--cut:50%\"><img alt=\"after\" src=\"{after}\"><img alt=\"before\" class=\"before\" src=\"{before}\">\
         <input type=\"range\" aria-label=\"before or after\" oninput=\"this.parentNode.style.setProperty('--cut',this.value+'%')\"></div>"
    );
    let (low, high) = picture::range(residual);
    let range = if low < 0.0 { (low.min(-high), high.max(-low)) } else { (0.0, high) };
    section(
        "Before and after",
        &slider,
        "Drag the slider: the data are on its left and the result on its right. Of a large image or a stack, the \
         middle is shown.",
    ) + &section(
        "Residual",
        &format!("<img alt=\"residual\" src=\"{}\">", picture::data_url(residual, range)),
        &format!("{RESIDUAL} Black is {} and white {}.", figure(range.0), figure(range.1)),
    )
}

fn charts(report: &Report, diagnostics: &Diagnostics) -> String {
    let estimate = &report.estimate;
    let chosen = if estimate.prior == Prior::L2 { estimate.lambda } else { estimate.lambda_l2 };
    let evidence = Chart::new(("λ of the smooth prior", Scale::Log), ("log evidence", Scale::Linear))
        .line("evidence", diagnostics.evidence.clone());
    let path = |value: fn(&crate::Levels) -> f64| {
        estimate.history.iter().zip(1..).map(|(levels, step)| (f64::from(step), value(levels))).collect()
    };
    let search = Chart::new(("step", Scale::Linear), ("", Scale::Log))
        .line("σ", path(|at| at.sigma))
        .line("η", path(|at| at.eta))
        .line("λ", path(|at| at.lambda));
    let power = |column: usize| diagnostics.spectrum.iter().map(|band| (band[0], band[column])).collect();
    let floor = diagnostics.spectrum.iter().map(|band| band[1].min(band[3])).fold(f64::MAX, f64::min) / 100.0;
    let signal: Vec<(f64, f64)> = power(2);
    let spectrum = Chart::new(("cycles per sample", Scale::Log), ("power", Scale::Log))
        .line("data", power(1))
        .line("fitted signal", signal.into_iter().filter(|point| point.1 > floor).collect())
        .line("fitted noise", power(3));
    section(
        "Evidence",
        &evidence.mark("chosen", chosen).svg(),
        "How probable the data are under each weight. A sharp peak means that the data decide it.",
    ) + &section("Search", &search.svg(), "The noise level, the signal level and the weight, step by step.")
        + &section(
            "Spectrum",
            &spectrum.svg(),
            "In a good fit the data follow the signal, and then level off at the noise.",
        )
}
