//! One of several runs that share the slices of a stack.
//!
//! Each writes its slices to a part beside the output. The run that finds all parts there joins them.

use std::io::Write;
use std::ops::Range;

use serde_json::{Value, json};

use super::provenance::{self, Standing};
use super::writing::clipping_warning;
use super::{Files, Task};
use crate::array::Header;
use crate::control::Progress;
use crate::error::{AboutFile, Result, refuse};
use crate::estimate::{Estimate, Fitted};
use crate::io;
use crate::io::atomic::{Sealed, Staged};
use crate::options::Options;
use crate::plan::Pieces;
use crate::report::{self, StoredReport};
use crate::warning::{self, Warning};

/// Numbers that are copied at a time.
const CHUNK: usize = 1 << 22;

/// One of several runs that share the slices of a stack. The last to finish joins their parts.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    /// From 0.
    pub(crate) index: usize,
    pub(crate) count: usize,
}

impl Shard {
    /// Part `number`, counted from 1, of `count`.
    pub fn new(number: usize, count: usize) -> Result<Self> {
        if !(1..=count).contains(&number) {
            refuse!(Options, "there is no part {number} of {count}: they are counted from 1");
        }
        Ok(Self { index: number - 1, count })
    }

    /// The files of this run's part.
    pub(super) fn part_of(self, whole: &Files) -> Files {
        let output = whole.output.with_added_extension(format!("{}-of-{}.ame.npy", self.index + 1, self.count));
        Files {
            report: Some(output.with_added_extension("json")),
            output,
            output_type: None,
            quality: None,
            ..whole.clone()
        }
    }

    /// This run's pieces, and the header of its part.
    pub(super) fn select(self, pieces: &Pieces) -> Result<(Range<usize>, Header)> {
        let count = pieces.count;
        if count < self.count {
            refuse!(
                Data,
                "`shard` cannot split {count} independent slices {} ways; for planes, give `axes` TYX",
                self.count
            );
        }
        let numbers = self.index * count / self.count..(self.index + 1) * count / self.count;
        let shape = [&[numbers.len()], &pieces.piece.shape[..]].concat();
        Ok((numbers, Header::new(shape, pieces.header.stored)))
    }

    /// Joins the parts if all are there and their `standing` is current. It warns of one that is stale.
    pub(super) fn join_if_last(
        self,
        task: Task<'_>,
        whole: &Files,
        options: &Options,
        standing: impl Fn(&Files) -> Standing,
    ) -> Result<Option<Warning>> {
        let parts: Vec<Files> = (0..self.count).map(|index| Self { index, ..self }.part_of(whole)).collect();
        if !parts.iter().all(Files::is_done) {
            return Ok(None);
        }
        let joined = match parts
            .iter()
            .map(|part| (part, standing(part)))
            .find(|(_, standing)| *standing != Standing::Current)
        {
            Some((part, Standing::Stale(reason))) => {
                let message = format!(
                    "{} was {reason}, so the parts are not joined until its shard has been run again",
                    part.output.display()
                );
                Ok(Some(Warning::new("stale_part", message)))
            }
            Some(_) => Ok(None),
            None => join(task, &parts, whole, options).map(|()| None),
        };
        // Another run may have finished at the same moment, joined them too, and taken them away.
        if !parts.iter().all(Files::is_done) && whole.is_done() { Ok(None) } else { joined }
    }
}

/// The header of the whole result. A picture's is its input's, and a scan's is that of its parts stacked.
fn joined_header(task: Task<'_>, parts: &[Files], whole: &Files, options: &Options) -> Result<Header> {
    let header_of = |part: &Files| io::open(&part.output).map(|opened| opened.header).reading(&part.output);
    let headers = parts.iter().map(header_of).collect::<Result<Vec<Header>>>()?;
    let header = if task.is_of_picture() {
        task.plan(whole.open()?, options, &Progress::default())?.plan().pieces().header.clone()
    } else {
        let slices = headers.iter().filter_map(|header| header.shape.first()).sum();
        let shape = [slices].into_iter().chain(headers[0].shape.iter().skip(1).copied()).collect();
        let mut header = Header { axes: Some("ZYX".into()), ..Header::new(shape, headers[0].stored) };
        if let (Task::Tomo(scan), false) = (task, io::is_standard_stream(&whole.input)) {
            header.metadata.voxel = whole.open().ok().and_then(|input| scan.voxel(&input.header));
        }
        header
    };
    if header.numbers() != headers.iter().map(Header::numbers).sum::<usize>() {
        refuse!(Data, "the parts of {} are from different runs; remove them", whole.output.display());
    }
    Ok(header)
}

fn join(task: Task<'_>, parts: &[Files], whole: &Files, options: &Options) -> Result<()> {
    let mut header = joined_header(task, parts, whole, options)?;
    provenance::record(&mut header, task, whole, options);
    let mut no_data = whole.no_data(&mut header)?;
    let mut file = io::Output::with(&whole.output, whole.storing()).writing(&whole.output)?;
    let mut encoder = file.begin(&header).writing(&whole.output)?;
    let mut reports = Vec::new();
    for part in parts {
        let mut opened = io::open(&part.output).reading(&part.output)?;
        let len = opened.header.numbers();
        for start in (0..len).step_by(CHUNK) {
            let mut samples = opened.read(start..len.min(start + CHUNK)).reading(&part.output)?;
            if let Some(no_data) = &mut no_data {
                no_data.mark(&mut samples).reading(&whole.input)?;
            }
            encoder.append(samples).writing(&whole.output)?;
        }
        if let Some(path) = &part.report {
            reports.push(StoredReport::read(path).reading(path)?);
        }
    }
    let storage = encoder.finish().writing(&whole.output)?;

    let fitted = if task.is_of_picture() { Fitted::Apart } else { Fitted::Together };
    let mut estimate = Estimate::merge(reports.iter().flat_map(StoredReport::frames).collect(), fitted);
    warning::merge(&mut estimate.warnings, clipping_warning(storage));
    warning::merge(&mut estimate.warnings, io::loss_warning(&header, whole.format()?));
    let mut report: Value = reports[0].with_figures_of(&estimate);
    report["output"] = json!(report::Output { path: whole.output.display().to_string(), storage });

    let mut sealed = file.seal().writing(&whole.output)?;
    if let Some(path) = &whole.report {
        let mut file = Staged::new(path).writing(path)?;
        writeln!(file, "{report:#}").writing(path)?;
        sealed.push(file.seal().writing(path)?);
    }
    sealed.into_iter().try_for_each(Sealed::commit).writing(&whole.output)?;
    for file in parts.iter().flat_map(|part| part.report.iter().chain([&part.output])) {
        _ = std::fs::remove_file(file);
    }
    Ok(())
}
