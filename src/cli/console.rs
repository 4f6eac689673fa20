//! What is printed: data and JSON to standard output; progress, summaries and warnings to standard error.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::Control;
use crate::report::{Report, figure};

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
            let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left").expect("a valid template");
            ProgressBar::with_draw_target(Some(inputs as u64 * TICKS), ProgressDrawTarget::hidden()).with_style(style)
        });
        Self { chatter, bar, started: Instant::now() }
    }

    /// Moves the bar by the progress of one input.
    pub(super) fn control(&self) -> Control {
        let Some(bar) = self.bar.clone() else { return Control::default() };
        let started = self.started;
        let shown = AtomicU64::new(0);
        Control::default().with_progress(move |done| {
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

    /// The one-line summary, and the warnings.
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
            self.say(&format!(
                "{} → {}: {} ({}) in {:.2} s{}",
                report.input.path,
                report.output.path,
                levels(estimate.sigma, estimate.eta, estimate.lambda),
                report.method(),
                seconds.read + seconds.select + seconds.solve + seconds.write,
                estimate.advice.map_or(String::new(), |advice| format!("; {advice}"))
            ));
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

/// One line to standard error. Control characters, as a file's name may hold, are shown and not obeyed.
pub(super) fn say(line: &str) {
    let mut shown = String::new();
    line.chars().for_each(|c| if c.is_control() { shown.extend(c.escape_default()) } else { shown.push(c) });
    shown.push('\n');
    // With standard error closed there is nobody left to tell.
    _ = io::stderr().write_all(shown.as_bytes());
}

/// One line to standard output. A closed pipe means that the reader has seen enough, and is no error.
pub(super) fn print(line: &str) -> Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}
