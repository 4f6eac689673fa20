//! One of several runs that share the slices of a stack.
//!
//! Each writes its slices to a part beside the output. The run that finds all parts there joins them.

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::job::{cannot_write, clipping_warning};
use super::naming::Item;
use crate::array::Header;
use crate::io::atomic::Staged;
use crate::io::{self, Opened};

/// Numbers that are copied at a time.
const CHUNK: usize = 1 << 22;

#[derive(Clone, Copy, Debug)]
pub(super) struct Shard {
    /// From 0.
    pub(super) index: usize,
    pub(super) count: usize,
}

impl Shard {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let numbers =
            text.split_once('/').and_then(|(number, count)| Some((number.parse::<usize>().ok()?, count.parse().ok()?)));
        match numbers {
            Some((number @ 1.., count)) if number <= count => Ok(Self { index: number - 1, count }),
            _ => Err("expected K/N, with K from 1 to N".into()),
        }
    }

    /// The files of this run's part.
    pub(super) fn part_of(self, whole: &Item) -> Item {
        let output = whole.output.with_added_extension(format!("{}-of-{}.ame.npy", self.index + 1, self.count));
        Item { input: whole.input.clone(), report: Some(output.with_added_extension("json")), output }
    }

    /// This run's pieces, of the `count` of a result, and the header of its part.
    pub(super) fn select(self, whole: &Header, count: usize) -> Result<(Range<usize>, Header)> {
        ensure!(
            count >= self.count,
            "--shard cannot split {count} independent slices {} ways; for planes, give --axes TYX",
            self.count
        );
        let numbers = self.index * count / self.count..(self.index + 1) * count / self.count;
        let leading =
            (0..whole.shape.len()).find(|&axes| whole.shape[..axes].iter().product::<usize>() == count).unwrap_or(0);
        let shape = [&[numbers.len()], &whole.shape[leading..]].concat();
        Ok((numbers, Header::new(shape, whole.stored)))
    }

    /// `header` gives the whole result's, unless that is just the parts' stacked.
    pub(super) fn join_if_last(self, whole: &Item, header: impl FnOnce() -> Result<Option<Header>>) -> Result<()> {
        let parts: Vec<Item> = (0..self.count).map(|index| Self { index, ..self }.part_of(whole)).collect();
        if !parts.iter().all(Item::is_done) {
            return Ok(());
        }
        match join(&parts, whole, header()?) {
            // Another run finished at the same moment, joined them too, and took them away.
            Err(_) if whole.is_done() && !parts.iter().all(Item::is_done) => Ok(()),
            Err(error) => Err(error),
            Ok(()) => {
                let files: Vec<PathBuf> =
                    parts.into_iter().flat_map(|part| part.report.into_iter().chain([part.output])).collect();
                files.iter().for_each(|file| _ = std::fs::remove_file(file));
                Ok(())
            }
        }
    }
}

fn join(parts: &[Item], whole: &Item, header: Option<Header>) -> Result<()> {
    let open = |part: &Item| io::open(&part.output).with_context(|| part.output.display().to_string());
    let first: Opened = open(&parts[0])?;
    let slices = parts.iter().map(|part| Ok(open(part)?.header.shape[0])).sum::<Result<usize>>()?;
    let stacked = Header::new([&[slices], &first.header.shape[1..]].concat(), first.header.stored);
    let header = header.unwrap_or_else(|| Header { axes: Some("ZYX".into()), ..stacked.clone() });
    ensure!(
        header.numbers() == stacked.numbers(),
        "the parts of {} are from different runs; remove them",
        whole.output.display()
    );

    let mut file = io::Output::new(&whole.output).with_context(cannot_write(&whole.output))?;
    let mut encoder = file.begin(&header).with_context(cannot_write(&whole.output))?;
    let mut reports: Vec<Value> = Vec::new();
    for part in parts {
        let mut opened = open(part)?;
        let len = opened.header.numbers();
        for start in (0..len).step_by(CHUNK) {
            encoder.append(opened.read(start..len.min(start + CHUNK))?).with_context(cannot_write(&whole.output))?;
        }
        reports.extend(
            part.report
                .iter()
                .map(|path| Ok(serde_json::from_slice::<Value>(&std::fs::read(path)?)?))
                .collect::<Result<Vec<_>>>()?,
        );
    }
    let storage = encoder.finish().with_context(cannot_write(&whole.output))?;
    let mut report = joined_report(&reports, clipping_warning(storage).map(|warning| json!(warning)));
    report["output"] = json!(crate::report::Output { path: whole.output.display().to_string(), storage });
    file.commit().with_context(cannot_write(&whole.output))?;
    whole.report.iter().try_for_each(|path| {
        let write = |mut file: Staged| writeln!(file, "{report:#}").and_then(|()| file.seal()?.commit());
        Staged::new(path).and_then(write).with_context(cannot_write(path))
    })
}

/// The first part's report, with all parts' frames and warnings, and the figures of the frame of median noise.
fn joined_report(reports: &[Value], last_warning: Option<Value>) -> Value {
    const FIGURES: [&str; 4] = ["sigma", "eta", "lambda", "order"];
    let mut joined = reports[0].clone();
    let mut warnings: Vec<Value> = Vec::new();
    for warning in reports.iter().filter_map(|report| report["warnings"].as_array()).flatten().chain(&last_warning) {
        warnings.extend(warnings.iter().all(|known| known["code"] != warning["code"]).then(|| warning.clone()));
    }
    (joined["warnings"], joined["converged"]) =
        (warnings.into(), reports.iter().all(|report| report["converged"] == true).into());
    if joined["command"] != "tomo" {
        let own = |report: &Value| Value::from_iter(FIGURES.map(|key| (key, report[key].clone())));
        let mut channels: Vec<Value> = reports
            .iter()
            .flat_map(|report| report["channels"].as_array().cloned().unwrap_or_else(|| vec![own(report)]))
            .collect();
        joined["channels"] = channels.clone().into();
        channels
            .sort_by(|a, b| a["sigma"].as_f64().partial_cmp(&b["sigma"].as_f64()).unwrap_or(std::cmp::Ordering::Equal));
        FIGURES.into_iter().for_each(|key| joined[key] = channels[channels.len() / 2][key].clone());
    }
    joined
}
