//! An axis of a chart, with round ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// More ticks than this crowd their labels.
const MOST_TICKS: usize = 7;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    Linear,
    Log,
}

impl Scale {
    pub(super) fn place(self, value: f64) -> f64 {
        if self == Self::Log { value.log10() } else { value }
    }
}

pub(super) struct Axis {
    scale: Scale,
    /// Of its ends.
    places: Range<f64>,
}

impl Axis {
    /// One that holds all of these finite `places`, if there are any.
    pub(super) fn holding(places: impl Iterator<Item = f64> + Clone, scale: Scale) -> Option<Self> {
        let low = places.clone().reduce(f64::min)?;
        let high = places.reduce(f64::max)?;
        let margin = (0.03 * (high - low)).max(1e-6 * high.abs()).max(if high > low { 0.0 } else { 0.5 });
        Some(Self { scale, places: low - margin..high + margin })
    }

    fn ticks(&self) -> Vec<f64> {
        let Range { start, end } = self.range();
        if self.scale == Scale::Log && end > 5.0 * start {
            let decades = start.log10().floor() as i32..=end.log10().ceil() as i32;
            let ticks = |digits: &[u8]| -> Vec<f64> {
                let all =
                    decades.clone().flat_map(|decade| digits.iter().map(move |digit| decimal((*digit).into(), decade)));
                all.filter(|tick| (start..=end).contains(tick)).collect()
            };
            let fine = ticks(&[1, 2, 5]);
            let ticks = if fine.len() <= MOST_TICKS { fine } else { ticks(&[1]) };
            return ticks.iter().copied().step_by(ticks.len().div_ceil(MOST_TICKS).max(1)).collect();
        }
        let least_step = (end - start) / (MOST_TICKS - 1) as f64;
        let decade = least_step.log10().floor() as i32;
        let digit = [1, 2, 5].into_iter().find(|&digit| decimal(digit, decade) >= least_step).unwrap_or(10);
        let step = decimal(digit, decade);
        let multiples = (start / step).ceil() as i64..=(end / step).floor() as i64;
        multiples.take(MOST_TICKS).map(|multiple| decimal(multiple * digit, decade)).collect()
    }
}

/// The number that is nearest to digits × 10^decade, which a product would miss.
fn decimal(digits: i64, decade: i32) -> f64 {
    format!("{digits}e{decade}").parse().unwrap_or_default()
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let along = (self.scale.place(*value) - self.places.start) / (self.places.end - self.places.start);
        first + (along * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.max_num_points() == 0 { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        let value = |place: f64| if self.scale == Scale::Log { 10f64.powf(place) } else { place };
        value(self.places.start)..value(self.places.end)
    }
}

impl ValueFormatter<f64> for Axis {
    fn format(value: &f64) -> String {
        if (1e-3..1e5).contains(&value.abs()) || *value == 0.0 { value.to_string() } else { format!("{value:e}") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_at_any_span() {
        for (scale, ends, expected) in [
            (Scale::Linear, [-0.31, 0.62], "-0.2 0 0.2 0.4 0.6"),
            (Scale::Linear, [1000.3, 1001.4], "1000.4 1000.6 1000.8 1001 1001.2 1001.4"),
            (Scale::Log, [0.013, 0.6], "0.02 0.05 0.1 0.2 0.5"),
            (Scale::Log, [3e-9, 4e2], "1e-8 1e-6 1e-4 0.01 1 100"),
            (Scale::Log, [21.0, 26.0], "21 22 23 24 25 26"),
        ] {
            let axis = Axis::holding(ends.into_iter().map(|end| scale.place(end)), scale).unwrap();
            assert_eq!(axis.ticks().iter().map(Axis::format).collect::<Vec<_>>().join(" "), expected);
        }
    }
}
