//! The arrays of a vCon, whose indices other objects refer to.

use crate::json::Value;

/// The objects of an array with their indices. PHP writes an array with gaps as an object.
pub fn numbered(list: Value<'_>) -> impl Iterator<Item = (usize, Value<'_>)> {
    let mut keyed: Vec<(usize, Value)> =
        list.members().filter_map(|(key, value)| Some((key.parse().ok()?, value))).collect();
    keyed.sort_by_key(|&(index, _)| index);
    keyed.dedup_by_key(|&mut (index, _)| index);
    list.items().enumerate().chain(keyed).filter(|(_, value)| value.is_object())
}
