//! Order statistics of short lists.

/// The median absolute deviation of a normal variable, in standard deviations.
pub(crate) const MEDIAN_DEVIATION: f64 = 0.6745;

/// The value that `share` of `values` lie below; NaN when there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    if values.is_empty() {
        return f64::NAN;
    }
    let place = ((values.len() - 1) as f64 * share).round() as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// Up to `count` of the items, at evenly spaced ranks of their keys: a stratified sample.
pub(crate) fn evenly_ranked<T: Clone>(mut items: Vec<(f64, T)>, count: usize) -> Vec<T> {
    items.sort_by(|a, b| a.0.total_cmp(&b.0));
    let count = count.min(items.len());
    (0..count).map(|draw| items[(2 * draw + 1) * items.len() / (2 * count)].1.clone()).collect()
}
