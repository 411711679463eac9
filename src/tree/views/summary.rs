//! One line of `index.jsonl` or of `ls`. The serialised names are part of the interface.

use jiff::Timestamp;
use serde::Serialize;

use crate::catalog::Listed;
use crate::vcon::Vcon;

#[derive(Serialize)]
pub struct Summary {
    pub folder: String,
    source: String,
    created_at: Option<String>,
    pub subject: Option<String>,
    pub parties: Vec<String>,
    /// The sum over the dialogs, in seconds.
    pub duration: Option<f64>,
    #[serde(skip)]
    pub date: Option<Timestamp>,
    #[serde(skip)]
    pub is_withheld: bool,
}

impl Summary {
    pub fn of(listed: &Listed, vcon: Option<&Vcon>) -> Self {
        // A recording set spans the recordings that it lists.
        let dialogs = vcon
            .into_iter()
            .flat_map(Vcon::dialogs)
            .filter(|dialog| !dialog.is_kind("recording-set"));
        let seconds = dialogs.filter_map(|dialog| dialog.duration).reduce(|sum, one| sum + one);
        let parties = vcon.into_iter().flat_map(|vcon| &vcon.parties);
        Self {
            folder: listed.name.to_string(),
            source: listed.origin.path().display().to_string(),
            created_at: vcon.and_then(|vcon| vcon.created_at).map(|time| time.to_string()),
            subject: vcon.and_then(|vcon| vcon.subject.clone()),
            parties: parties
                .filter_map(|party| party.display_name().or(party.sip.as_deref()).map(String::from))
                .collect(),
            duration: seconds.map(|seconds| (seconds * 1e6).round() / 1e6),
            date: vcon.and_then(Vcon::date),
            is_withheld: vcon.is_none(),
        }
    }

    pub fn json_line(&self) -> String {
        serde_json::to_string(self).unwrap_or_default() + "\n"
    }
}
