//! The page of diagnostics.

use super::curves;
use super::picture::{self, Tones};
use super::verdict::{Standing, Verdict};
use crate::findings::{BestReport, Candidate, Diagnostics, Scoring, View};
use crate::operator::kernel::Kernel;
use crate::prior::Prior;
use crate::report::{Report, figure};

const STYLE: &str = include_str!("page.css");
const RESIDUAL: &str = "What the result leaves unexplained in the data. Noise and faint edges are expected; whole \
                        objects or ripples mean that the model is wrong.";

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

fn image(view: &View, tones: Tones, name: &str) -> String {
    format!("<img alt=\"{name}\" src=\"{}\">", picture::data_url(view, tones))
}

pub(super) fn html(report: &Report) -> String {
    let estimate = &report.estimate;
    let nothing = Diagnostics::default();
    let diagnostics = estimate.diagnostics.as_deref().unwrap_or(&nothing);
    let title = escaped(&format!("ame {}: {}", report.command, report.input.path));
    let facts = report.in_words().into_iter().chain([("output", report.output.path.clone())]);
    let facts: String = facts.map(|(label, words)| format!("<dt>{label}</dt><dd>{}</dd>", escaped(&words))).collect();
    let pictures = [
        diagnostics.pair.as_ref().map(|pair| before_and_after_section(pair, diagnostics.shows_sinogram)),
        diagnostics.residual.as_ref().map(residual),
    ];
    let pictures: String = pictures.into_iter().flatten().collect();
    let kernel = diagnostics.psf.as_ref().or(estimate.kernels.values().next()).filter(|kernel| !kernel.is_identity());
    let details = [
        estimate.best.as_ref().map(candidates).unwrap_or_default(),
        kernel.map(psf).unwrap_or_default(),
        section(
            "Spectrum of the noise",
            &curves::noise(diagnostics),
            "Where the residual lies below the noise, the rest of that is still in the result, as it must be wherever \
             the signal is stronger. Where it lies above, more than noise was taken out.",
        ),
        section(
            "Spectrum of the data",
            &curves::spectrum(diagnostics),
            "The fine scales, on the right, decide the fit. There the two should fall together, and level off at the noise.",
        ),
        section(
            "Evidence",
            &curves::evidence(estimate, diagnostics),
            "How probable the data are under each weight of the smooth prior, from which the others start. A sharp peak \
             means that the data decide it.",
        ),
    ];
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <title>{title}</title><style>{STYLE}</style></head>\n<body><h1>{title}</h1>\n{}\n<dl>{facts}</dl>\n\
         <main>{pictures}</main><main class=\"details\">{}</main></body></html>\n",
        verdict(&Verdict::of(report, diagnostics)),
        details.concat()
    )
}

fn verdict(verdict: &Verdict) -> String {
    let class = |standing: Standing| match standing {
        Standing::Holds => "holds",
        Standing::Unsure => "unsure",
        Standing::Fails => "fails",
    };
    let item =
        |(standing, words): &(Standing, String)| format!("<li class=\"{}\">{}.</li>", class(*standing), escaped(words));
    let items: String = verdict.0.iter().map(item).collect();
    let standing = verdict.standing();
    format!("<div class=\"verdict {}\"><h2>{}</h2><ul>{items}</ul></div>", class(standing), standing.headline())
}

fn before_and_after_section([before, after]: &[View; 2], shows_sinogram: bool) -> String {
    if after.is_signal() {
        return section("Before and after", &curves::signals(&[("before", before), ("after", after)]), "");
    }
    let tones = Tones::of(after);
    if shows_sinogram {
        return section("Before", &image(before, Tones::of(before), "before"), "")
            + &section("After", &image(after, tones, "after"), "");
    }
    let slider = format!(
        "<div class=\"pair\" style=\"--cut:50%\">{}<div class=\"before\">{}<span>Before</span></div><span class=\"after\">After</span></div>\
         <input type=\"range\" aria-label=\"before or after\" oninput=\"this.previousSibling.style.setProperty('--cut',this.value+'%')\">",
        image(after, tones, "after"),
        image(before, tones, "before")
    );
    let stretch = if tones.knee.is_some() { ", and the faint levels are stretched" } else { "" };
    let caption = format!(
        "Drag the slider. Black is {} and white {}{stretch}. Of a large image or a stack, the middle is shown.",
        figure(tones.black),
        figure(tones.white)
    );
    section("Before and after", &slider, &caption)
}

fn residual(view: &View) -> String {
    if view.is_signal() {
        return section("Residual", &curves::signals(&[("residual", view)]), RESIDUAL);
    }
    let tones = Tones::of_residual(view);
    let caption = format!("{RESIDUAL} Black is {} and white {}.", figure(tones.black), figure(tones.white));
    section("Residual", &image(view, tones, "residual"), &caption)
}

fn psf(kernel: &Kernel) -> String {
    /// The share of its peak above which a PSF is shown by its logarithm.
    const KNEE: f64 = 0.02;
    let sections = picture::sections(kernel);
    if sections.len() == 1 && sections[0].is_signal() {
        return section("PSF", &curves::signals(&[("PSF", &sections[0])]), "The blur that was undone.");
    }
    let white = sections.iter().flat_map(|view| &view.planes).fold(0.0, |peak, &value| f64::from(value).max(peak));
    let tones = Tones { black: 0.0, white, knee: Some(KNEE * white) };
    let images: String = sections.iter().map(|view| image(view, tones, "PSF")).collect();
    let along_z =
        sections.get(1).map_or(String::new(), |view| format!(", and beside it along Z, {} slices", view.grid.rows()));
    let [_, height, width] = sections[0].grid.0;
    let caption =
        format!("The blur that was undone, {width} × {height} pixels{along_z}. Its faint wings are stretched.");
    section("PSF", &format!("<div class=\"psf\">{images}</div>"), &caption)
}

fn candidates(best: &BestReport) -> String {
    if best.candidates.is_empty() {
        return String::new();
    }
    let row = |(number, own): (usize, &Candidate)| {
        let error = if number == 0 { String::new() } else { format!("± {:.4}", own.score_error) };
        let (class, mark) = if own.chosen { (" class=\"chosen\"", "used") } else { ("", "") };
        format!("<tr{class}><td>{}</td><td>{:.4}</td><td>{error}</td><td>{mark}</td></tr>", own.in_words(), own.score)
    };
    let score = match best.scored_by {
        Scoring::Sure => "the estimated squared error of the result",
        Scoring::HeldOut => "the squared error in predicting samples that were held out",
    };
    let condition = if best.candidates[0].prior == Prior::Sources {
        "several times lower, since no score shows what lies beneath a star or a haze"
    } else {
        "clearly lower"
    };
    section(
        "Priors that were tried",
        &format!("<table>{}</table>", best.candidates.iter().enumerate().map(row).collect::<String>()),
        &format!(
            "The score is {score}, over the noise's variance. The first is the usual one for such data, and is kept \
             unless another is {condition}."
        ),
    )
}

/// The data beside the result, for a notebook.
#[cfg(feature = "python")]
pub(crate) fn before_and_after(before: &View, after: &View, is_same_scale: bool) -> String {
    if after.is_signal() {
        return curves::signals(&[("before", before), ("after", after)][usize::from(!is_same_scale)..]);
    }
    let figure = |view: &View, label: &str| {
        let url = picture::data_url(view, Tones::of(if is_same_scale { after } else { view }));
        format!(
            "<figure style=\"margin:0;flex:0 1 384px\"><figcaption>{label}</figcaption>\
             <img alt=\"{label}\" src=\"{url}\" style=\"width:100%;image-rendering:pixelated\"></figure>"
        )
    };
    let before = if before.is_signal() { String::new() } else { figure(before, "Before") };
    format!("<div style=\"display:flex;gap:8px\">{before}{}</div>", figure(after, "After"))
}
