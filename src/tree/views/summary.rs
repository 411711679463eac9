//! One line of `index.jsonl` or of `ls`. The serialised names are part of the interface.

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use crate::catalog::Conversation;
use crate::facts::Facts;

#[derive(Serialize)]
pub struct Summary {
    pub folder: String,
    pub source: String,
    #[serde(serialize_with = "as_text")]
    created_at: Option<Timestamp>,
    #[serde(serialize_with = "as_text")]
    pub start: Option<Timestamp>,
    pub subject: Option<String>,
    pub parties: Vec<String>,
    addresses: Vec<String>,
    /// `None` if some could not be read.
    tags: Option<Vec<String>>,
    /// In seconds.
    pub duration: Option<f64>,
    #[serde(skip)]
    pub is_withheld: bool,
}

fn as_text<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(|time| time.to_string()).serialize(serializer)
}

impl Summary {
    pub fn of(conversation: &Conversation, facts: &Facts) -> Self {
        Self {
            folder: conversation.name.to_string(),
            source: conversation.locator.key.display().to_string(),
            created_at: facts.created_at,
            start: facts.start,
            subject: facts.subject.clone(),
            parties: facts.parties.clone(),
            addresses: facts.addresses.clone(),
            tags: facts.unknown.tags.is_none().then(|| facts.tags.clone()),
            duration: facts.duration.map(|seconds| (seconds * 1e6).round() / 1e6),
            is_withheld: facts.withheld.is_some(),
        }
    }

    pub fn json_line(&self) -> serde_json::Result<String> {
        Ok(serde_json::to_string(self)? + "\n")
    }
}
