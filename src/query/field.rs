//! The terms of the form `field:value`. An error says what would be right.

use std::ops::RangeInclusive;

use unicode_normalization::UnicodeNormalization;

use super::party::Party;
use super::time::{Period, durations};
use super::words::Phrase;
use crate::text::{plain_line, shortened};

#[derive(Clone, Debug, PartialEq)]
pub enum Field {
    Party(Party),
    Date(Period),
    /// In seconds.
    Duration(RangeInclusive<f64>),
    Tag(Tag),
    /// In lower case.
    Id(String),
    HasRecording,
    HasTranscript,
    HasAttachment,
    IsSigned,
    IsTrusted,
    IsEncrypted,
    IsRedacted,
    IsWithheld,
    /// In lower case.
    Allows(String),
}

impl Field {
    pub(super) fn parse(name: &str, value: &str) -> Result<Self, String> {
        let lower = value.to_lowercase();
        Ok(match (name, &*lower) {
            ("party", _) => Self::Party(Party::parse(value)?),
            ("date", _) => Self::Date(Period::parse(&lower)?),
            ("duration", _) => Self::Duration(durations(&lower)?),
            ("tag", _) => Self::Tag(Tag::parse(value)?),
            ("id", id) => Self::Id(start_of_a_name(id)?),
            ("has", "recording") => Self::HasRecording,
            ("has", "transcript") => Self::HasTranscript,
            ("has", "attachment") => Self::HasAttachment,
            ("has", _) => return Err("has: takes recording, transcript or attachment".into()),
            ("is", "signed") => Self::IsSigned,
            ("is", "trusted") => Self::IsTrusted,
            ("is", "encrypted") => Self::IsEncrypted,
            ("is", "redacted") => Self::IsRedacted,
            ("is", "withheld") => Self::IsWithheld,
            ("is", _) => {
                return Err("is: takes signed, trusted, encrypted, redacted or withheld".into());
            }
            ("allows", _) if has_a_letter(value) && !value.contains('*') => Self::Allows(lower),
            ("allows", _) => {
                return Err("allows: takes a whole purpose, as in allows:analysis".into());
            }
            _ => {
                return Err(format!(
                    "there is no field {}:, only party:, date:, duration:, tag:, id:, has:, is: and \
                     allows:. To look for these words, put them in quotes",
                    shortened(name, 40)
                ));
            }
        })
    }

    pub(super) fn follows_the_clock(&self) -> bool {
        matches!(self, Self::Allows(_))
            || matches!(self, Self::Date(period) if period.is_relative())
    }
}

fn has_a_letter(text: &str) -> bool {
    text.contains(char::is_alphanumeric)
}

fn start_of_a_name(value: &str) -> Result<String, String> {
    let start = value.trim_end_matches(['*', '/']);
    let is_possible = start.chars().all(|c| c.is_ascii_alphanumeric() || "._-~".contains(c));
    (has_a_letter(start) && is_possible)
        .then(|| start.into())
        .ok_or("id: takes the start of a folder's name, as in id:019f15a6".into())
}

pub(super) fn phrase(value: &str) -> Result<Phrase, String> {
    let value = plain_line(value);
    let stem = value.trim_end_matches('*');
    if stem.contains('*') && has_a_letter(stem) {
        return Err("* stands only at the end, as in cancel*".into());
    }
    Phrase::new(stem, stem.len() < value.len())
        .ok_or("this has no letter or digit to look for".into())
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tag {
    key: String,
    value: Option<String>,
    /// Whether the last of the two ends in `*`.
    has_any_ending: bool,
}

impl Tag {
    fn parse(text: &str) -> Result<Self, String> {
        let stem = text.strip_suffix('*');
        let (key, value) = split_tag(stem.unwrap_or(text));
        let lacks_a_value = stem.is_none() && value.as_ref().is_some_and(String::is_empty);
        if key.is_empty() || !has_a_letter(text) || lacks_a_value {
            return Err("tag: takes a key, or a key and a value, as in tag:queue:billing".into());
        }
        Ok(Self { key, value, has_any_ending: stem.is_some() })
    }

    pub(super) fn matches(&self, tag: &str) -> bool {
        let (key, value) = split_tag(tag);
        let ends_as = |own: &str, wanted: &str| {
            own == wanted || self.has_any_ending && own.starts_with(wanted)
        };
        match &self.value {
            Some(wanted) => key == self.key && value.is_some_and(|own| ends_as(&own, wanted)),
            None => ends_as(&key, &self.key),
        }
    }
}

fn split_tag(tag: &str) -> (String, Option<String>) {
    let plain = |text: &str| text.trim().nfc().collect::<String>().to_uppercase();
    tag.split_once(':').map_or((plain(tag), None), |(key, value)| (plain(key), Some(plain(value))))
}
