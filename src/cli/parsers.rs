//! Parsers of option values.

use std::sync::LazyLock;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::{NoiseModel, Prior, Shard, noise, prior};

/// One of a fixed set of words: each with its value and its help.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T, &'static str)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|(name, _, help)| PossibleValue::new(name).help(help)))
        .try_map(move |word| choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1).ok_or("unknown"))
}

pub(super) fn finite(text: &str) -> Result<f64, String> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| "expected a finite number".into())
}

pub(super) fn not_negative(text: &str) -> Result<f64, String> {
    finite(text).and_then(|value| if value >= 0.0 { Ok(value) } else { Err("must be 0 or more".into()) })
}

pub(super) fn positive(text: &str) -> Result<f64, String> {
    finite(text).and_then(|value| if value > 0.0 { Ok(value) } else { Err("must be above 0".into()) })
}

pub(super) fn count(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|&count| count > 0).ok_or_else(|| "expected a whole number, 1 or more".into())
}

/// A value, or the word `auto`.
#[derive(Clone, Debug)]
pub(super) struct OrAuto<T>(pub(super) Option<T>);

pub(super) fn or_auto<T>(parse: fn(&str) -> Result<T, String>) -> impl Fn(&str) -> Result<OrAuto<T>, String> + Clone {
    move |text| if text == "auto" { Ok(OrAuto(None)) } else { parse(text).map(|value| OrAuto(Some(value))) }
}

/// Numbers with commas between them.
#[derive(Clone, Debug)]
pub(super) struct Numbers(pub(super) Vec<f64>);

pub(super) fn widths(text: &str) -> Result<Numbers, String> {
    text.split(',').map(not_negative).collect::<Result<_, _>>().map(Numbers)
}

pub(super) fn axes(text: &str) -> Result<String, String> {
    crate::array::axes::parse(text).map_err(|error| error.to_string().replace("`axes`: ", ""))
}

pub(super) fn pair(text: &str) -> Result<(f64, f64), String> {
    let (first, second) = text.split_once(',').ok_or("expected two numbers with a comma between them")?;
    Ok((finite(first)?, finite(second)?))
}

/// A number of bytes, with K, M, G or T for powers of 1024.
pub(super) fn bytes(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase();
    let power =
        ["", "K", "M", "G", "T"].iter().position(|known| *known == unit.trim_end_matches('B').trim_end_matches('I'));
    Ok((positive(number)? * 1024f64.powi(power.ok_or("expected a size such as 512M or 4G")? as i32)) as u64)
}

pub(super) fn shard(text: &str) -> Result<Shard, String> {
    let parse = || {
        let (number, count) = text.split_once('/')?;
        Shard::new(number.parse().ok()?, count.parse().ok()?).ok()
    };
    parse().ok_or_else(|| "expected K/N, with K from 1 to N".into())
}

/// `auto`, `gaussian`, and each row of the table of noise models.
pub(super) fn noise_model() -> impl TypedValueParser<Value = NoiseModel> {
    static CHOICES: LazyLock<Vec<(&str, NoiseModel, &str)>> = LazyLock::new(|| {
        let auto = ("auto", NoiseModel::Auto, "whichever a picture clearly asks for, or else gaussian");
        let gaussian = ("gaussian", NoiseModel::Gaussian, "the same everywhere");
        [auto, gaussian].into_iter().chain(noise::KINDS.iter().map(|kind| (kind.name, kind.model, kind.help))).collect()
    });
    one_of(&CHOICES)
}

/// A flag for each row of the table of priors.
pub(super) struct PriorFlags(pub(super) Option<Prior>);

impl Args for PriorFlags {
    fn augment_args(command: Command) -> Command {
        let flag = |kind: &&prior::Kind| {
            Arg::new(kind.name).long(kind.name).help(kind.help).action(ArgAction::SetTrue).group("prior")
        };
        command.args(prior::KINDS.iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for PriorFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(prior::KINDS.iter().find(|kind| matches.get_flag(kind.name)).map(|kind| kind.prior)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
