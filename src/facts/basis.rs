//! A lawful basis, as draft-howe-vcon-lawful-basis has it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::json::Value;
use crate::vcon::time;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    /// In lower case.
    pub purpose: String,
    /// If not, it is refused.
    pub is_granted: bool,
    pub expiration: Option<Timestamp>,
}

/// Adds them to `grants`. Returns false if some or all are of another shape.
pub(super) fn read(basis: Value<'_>, grants: &mut Vec<Grant>) -> bool {
    let (list, expires) = (basis.get("purpose_grants"), basis.get("expiration"));
    let expiration = time::read(expires);
    let has_a_term = expiration.is_some() || expires.is_null();
    let mut is_known = list.is_array() && has_a_term;
    let is_revoked =
        basis.get("status").text().is_some_and(|one| one.eq_ignore_ascii_case("revoked"));
    for entry in list.items() {
        let is_granted =
            entry.get("granted").json().parse().ok().map(|granted: bool| granted && !is_revoked);
        match entry.get("purpose").text().zip(is_granted) {
            Some((purpose, is_granted)) if has_a_term || !is_granted => {
                grants.push(Grant { purpose: purpose.to_lowercase(), is_granted, expiration });
            }
            _ => is_known = false,
        }
    }
    is_known
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grant_of_an_unknown_shape_grants_nothing() {
        for json in [
            r#"{"expiration": "next year", "purpose_grants": [{"purpose": "a", "granted": true}]}"#,
            r#"{"purpose_grants": [{"purpose": "a", "granted": "no"}]}"#,
            r#"{"purposes": ["a"]}"#,
        ] {
            let mut grants = Vec::new();
            assert!(!read(Value::scanned(json), &mut grants) && grants.is_empty(), "{json}");
        }
    }
}
