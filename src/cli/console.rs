//! What is printed: data and JSON to standard output; progress, summaries and warnings to standard error.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::control::{Control, Stage};
use crate::report::{Report, figure};

const COLUMNS: usize = 80;
/// The length of the bar for each input.
const TICKS: u64 = 1 << 20;
/// Work that ends sooner than this shows no bar, which would only flicker.
const BAR_DELAY: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Chatter {
    Quiet,
    Normal,
    Verbose,
}

pub(super) struct Console {
    chatter: Chatter,
    bar: Option<ProgressBar>,
    started: Instant,
}

impl Console {
    pub(super) fn new(chatter: Chatter, inputs: usize) -> Self {
        let bar = (chatter != Chatter::Quiet && io::stderr().is_terminal()).then(|| {
            let style =
                ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%  {eta} left").expect("a valid template");
            ProgressBar::with_draw_target(Some(inputs as u64 * TICKS), ProgressDrawTarget::hidden()).with_style(style)
        });
        Self { chatter, bar, started: Instant::now() }
    }

    /// Moves the bar by the progress of one `input`, and names that and its stage.
    pub(super) fn control(&self, input: &Path) -> Control {
        let Some(bar) = self.bar.clone() else { return Control::default() };
        let name = short_name(input);
        let labelled = bar.clone();
        let control =
            Control::default().with_stages(move |stage| labelled.set_message(format!("{name}: {}", in_words(stage))));
        let started = self.started;
        let shown = AtomicU64::new(0);
        control.with_progress(move |done| {
            if bar.is_hidden() && started.elapsed() > BAR_DELAY {
                bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            let ticks = (done * TICKS as f64) as u64;
            bar.inc(ticks.saturating_sub(shown.fetch_max(ticks, Ordering::Relaxed)));
        })
    }

    pub(super) fn above_bar<R>(&self, print: impl FnOnce() -> R) -> R {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    pub(super) fn say(&self, line: &str) {
        self.above_bar(|| say(line));
    }

    /// The summary, and the warnings.
    pub(super) fn summarise(&self, report: &Report) {
        let Report { estimate, seconds, .. } = report;
        let levels = |sigma, eta, lambda| format!("σ {}, η {}, λ {}", figure(sigma), figure(eta), figure(lambda));
        if self.chatter == Chatter::Verbose {
            for (step, at) in estimate.history.iter().enumerate() {
                self.say(&format!("  step {}: {}", step + 1, levels(at.sigma, at.eta, at.lambda)));
            }
            self.say(&format!(
                "  read {:.3} s, select {:.3} s, solve {:.3} s in {} iterations, write {:.3} s",
                seconds.read, seconds.select, seconds.solve, estimate.solver_iterations, seconds.write
            ));
        }
        if self.chatter != Chatter::Quiet {
            let time = seconds.read + seconds.select + seconds.solve + seconds.write;
            let names = [report.input.path.clone(), format!("→ {}", report.output.path), format!("in {time:.2} s")];
            let mut lines = wrapped(&names, "");
            for (label, words) in report.in_words() {
                lines.extend(wrapped(&phrases(&words), &format!("  {label}: ")));
            }
            self.above_bar(|| lines.iter().for_each(|line| say(line)));
        }
        for warning in &estimate.warnings {
            self.say(&format!("warning: {}: {}", report.input.path, warning.message));
        }
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn in_words(stage: Stage) -> &'static str {
    match stage {
        Stage::Surveying => "reading",
        Stage::Choosing => "trying priors",
        Stage::Fitting => "finding noise and weight",
        Stage::Solving => "restoring",
        Stage::Resampling => "estimating errors",
    }
}

/// The end of a file's name, which leaves room for the bar.
fn short_name(path: &Path) -> String {
    const LONGEST: usize = 24;
    let name: Vec<char> = visible(&path.file_name().unwrap_or(path.as_os_str()).to_string_lossy()).chars().collect();
    if name.len() <= LONGEST {
        name.iter().collect()
    } else {
        ['…'].iter().chain(&name[name.len() + 1 - LONGEST..]).collect()
    }
}

/// What is kept on one line: each finding, or each word of a long one.
fn phrases(text: &str) -> Vec<String> {
    const LONGEST: usize = 68;
    let findings = text.split_inclusive("; ").map(str::trim);
    let split = |finding: &str| -> Vec<String> {
        if finding.chars().count() <= LONGEST {
            vec![finding.into()]
        } else {
            finding.split(' ').map(Into::into).collect()
        }
    };
    findings.flat_map(split).collect()
}

/// Lines of at most [`COLUMNS`], unless one of the `phrases` is longer. The first starts with the `label`.
fn wrapped(phrases: &[String], label: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for phrase in phrases {
        match lines.last_mut() {
            Some(line) if line.chars().count() + phrase.chars().count() < COLUMNS => *line += &format!(" {phrase}"),
            Some(_) => lines.push(format!("{}{phrase}", " ".repeat(label.len().max(2)))),
            None => lines.push(format!("{label}{phrase}")),
        }
    }
    lines
}

/// Control characters, as a file's name may hold, are shown and not obeyed.
fn visible(text: &str) -> String {
    let mut shown = String::new();
    text.chars().for_each(|c| if c.is_control() { shown.extend(c.escape_default()) } else { shown.push(c) });
    shown
}

/// One line to standard error.
pub(super) fn say(line: &str) {
    // With standard error closed there is nobody left to tell.
    _ = io::stderr().write_all((visible(line) + "\n").as_bytes());
}

/// One line to standard output. A closed pipe means that the reader has seen enough, and is no error.
pub(super) fn print(line: &str) -> Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_keeps_every_word_within_the_columns() {
        let text =
            format!("noise of σ 2.50; {}; blur: Gaussian, 1.33 × 1.33 px; axis 127.50", ["very long"; 12].join(" "));
        let lines = wrapped(&phrases(&text), "  found: ");
        assert!(lines.len() == 3 && lines.iter().all(|line| line.chars().count() <= COLUMNS), "{lines:?}");
        assert_eq!(lines.iter().map(|line| line.trim()).collect::<Vec<_>>().join(" "), format!("found: {text}"));
    }

    #[test]
    fn the_bar_shows_the_end_of_a_name_and_obeys_none_of_it() {
        assert_eq!(short_name(Path::new("folder/a\x1b.png")), "a\\u{1b}.png");
        assert_eq!(short_name(Path::new("a_very_long_name_of_a_frame_000123.tif")), "…e_of_a_frame_000123.tif");
    }
}
