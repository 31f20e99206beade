//! Counting a path's holders factor by factor. A path opens only if every factor has its threshold.

use crate::protocol::kit::PathInfo;

/// The items that belong to the holders of one factor.
pub struct FactorItems<'a, T> {
    /// How many of these holders' shares make the factor.
    pub threshold: usize,
    /// One for each holder, in the kit's order.
    pub items: &'a [T],
}

/// Cuts a list that has one item for each of the path's holders into its factors.
pub fn by_factor<'a, T>(
    path: &'a PathInfo,
    mut items: &'a [T],
) -> impl Iterator<Item = FactorItems<'a, T>> {
    path.factors.iter().map(move |split| FactorItems {
        threshold: split.threshold,
        items: items.split_off(..split.holders.len()).expect("one for each holder"),
    })
}

/// Whether the holders whose item passes `test` make up the threshold of every factor.
pub fn are_enough<T>(path: &PathInfo, items: &[T], test: impl Fn(&T) -> bool) -> bool {
    by_factor(path, items)
        .all(|factor| factor.items.iter().filter(|item| test(item)).count() >= factor.threshold)
}
