//! One line of `index.jsonl` or of `ls`. The serialised names are part of the interface.

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use crate::catalog::Listed;
use crate::vcon::Vcon;

#[derive(Serialize)]
pub struct Summary {
    pub folder: String,
    source: String,
    #[serde(serialize_with = "as_text")]
    created_at: Option<Timestamp>,
    #[serde(serialize_with = "as_text")]
    pub start: Option<Timestamp>,
    pub subject: Option<String>,
    pub parties: Vec<String>,
    /// In seconds.
    pub duration: Option<f64>,
    #[serde(skip)]
    pub is_withheld: bool,
}

fn as_text<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(|time| time.to_string()).serialize(serializer)
}

impl Summary {
    pub fn of(listed: &Listed, vcon: Option<&Vcon>) -> Self {
        let parties = vcon.into_iter().flat_map(|vcon| vcon.parties.iter());
        let (start, seconds) = (vcon.and_then(Vcon::start), vcon.and_then(Vcon::duration));
        Self {
            folder: listed.name.to_string(),
            source: listed.origin.path().display().to_string(),
            created_at: vcon.and_then(|vcon| vcon.created_at),
            subject: vcon.and_then(|vcon| vcon.subject.clone()),
            parties: parties.filter_map(|party| party.display_name().map(String::from)).collect(),
            duration: seconds.map(|seconds| (seconds * 1e6).round() / 1e6),
            start,
            is_withheld: vcon.is_none(),
        }
    }

    pub fn json_line(&self) -> String {
        serde_json::to_string(self).unwrap_or_default() + "\n"
    }
}
