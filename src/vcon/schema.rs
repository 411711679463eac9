//! The core draft's rules, which `verify` reports as `schema` warnings. Reading needs none of them.

use std::fmt::Display;

use jiff::Timestamp;

use super::{Code, Problem, Section, Vcon, numbered, time};
use crate::document::{AMENDED, REDACTED};
use crate::json::{Object, Value};
use crate::text::{after_prefix, shortened};

const DIALOG_TYPES: [&str; 5] = ["recording", "recording-set", "text", "transfer", "incomplete"];
const DISPOSITIONS: [&str; 6] =
    ["no-answer", "congestion", "failed", "busy", "hung-up", "voicemail-no-message"];
const ENCODINGS: [&str; 3] = ["base64url", "json", "none"];
/// Members that hold indices, and the array that each points into.
const INDICES: [(&str, &str); 13] = [
    ("parties", "parties"),
    ("party", "parties"),
    ("originator", "parties"),
    ("transferee", "parties"),
    ("transferor", "parties"),
    ("transfer_target", "parties"),
    ("dialog", "dialog"),
    ("original", "dialog"),
    ("consultation", "dialog"),
    ("target_dialog", "dialog"),
    ("recordings", "dialog"),
    ("recording_set", "dialog"),
    ("attachment", "attachments"),
];

pub fn check(vcon: &Vcon) -> Vec<Problem> {
    let root = vcon.document.root().object();
    let lengths =
        ["parties", "dialog", "attachments"].map(|key| (key, root.get(key).items().count()));
    // The drafts before 0.4.0 asked less of an attachment, and allowed RFC 2822 dates.
    let is_old = root.get("vcon").text().is_some_and(|version| version.as_str() < "0.4");
    let mut checker =
        Checker { vcon, lengths, is_old, at: Problem::WHOLE.into(), problems: Vec::new() };
    checker.whole(&root);
    for section in Section::ALL {
        for (index, item) in numbered(root.get(section.name())) {
            checker.at = format!("{}/{index}", section.name());
            checker.item(section, &item.object());
        }
    }
    checker.problems
}

struct Checker<'a> {
    vcon: &'a Vcon,
    lengths: [(&'static str, usize); 3],
    is_old: bool,
    at: String,
    problems: Vec<Problem>,
}

impl Checker<'_> {
    fn report(&mut self, message: impl Display) {
        self.problems.push(Problem::warning(Code::Schema, &self.at, message));
    }

    fn require(&mut self, object: &Object<'_>, keys: &[&str]) {
        for key in keys.iter().filter(|key| object.get(key).is_null()) {
            self.report(format_args!("{key} is required"));
        }
    }

    /// Reports each of `keys` that is there and fails `test`.
    fn expect(
        &mut self,
        object: &Object<'_>,
        keys: &[&str],
        wanted: &str,
        test: impl Fn(Value) -> bool,
    ) {
        for (key, value) in keys.iter().map(|key| (key, object.get(key))) {
            if !value.is_null() && !test(value) {
                self.report(format_args!("{key} is {}, not {wanted}", shortened(value.json(), 60)));
            }
        }
    }

    fn expect_one_of(&mut self, object: &Object<'_>, key: &str, allowed: &[&str]) {
        let is_allowed =
            |value: Value| value.string().is_some_and(|text| allowed.contains(&&*text));
        self.expect(object, &[key], &format!("one of {}", allowed.join(", ")), is_allowed);
    }

    fn expect_dates(&mut self, object: &Object<'_>, keys: &[&str]) {
        let is_old = self.is_old;
        self.expect(object, keys, "an RFC 3339 date", |value| match value.string() {
            Some(text) => {
                text.parse::<Timestamp>().is_ok() || is_old && time::read(value).is_some()
            }
            None => false,
        });
    }

    fn whole(&mut self, root: &Object<'_>) {
        self.require(root, &["uuid", "created_at"]);
        let is_uuid =
            |value: Value| value.text().is_some_and(|text| uuid::Uuid::try_parse(&text).is_ok());
        self.expect(root, &["uuid"], "a UUID", is_uuid);
        self.expect_dates(root, &["created_at", "updated_at"]);
        self.expect(root, &["vcon", "subject"], "a string", |value| value.string().is_some());
        let arrays = ["parties", "dialog", "analysis", "attachments", "group"];
        let holds_objects = |list: Value| list.is_array() && list.items().all(Value::is_object);
        self.expect(root, &arrays, "an array of objects", holds_objects);
        self.expect(root, &["extensions", "critical"], "an array", |value| value.is_array());
        let is_used = |keys: &[&str]| root.any(keys).members().next().is_some();
        if is_used(&AMENDED) && is_used(&REDACTED) {
            self.report("it is both amended and redacted, which exclude each other");
        }
    }

    fn item(&mut self, section: Section, item: &Object<'_>) {
        // Redaction leaves an empty object, so that indices do not shift.
        if item.is_empty() {
            return;
        }
        match section {
            Section::Dialog => self.dialog(item),
            Section::Analysis => self.require(item, &["type", "vendor"]),
            Section::Attachments if self.is_old => {}
            Section::Attachments => self.require(item, &["start", "party", "dialog"]),
        }
        self.expect_dates(item, &["start"]);
        let texts = ["mediatype", "mimetype", "filename", "url", "purpose", "vendor"];
        self.expect(item, &texts, "a string", |value| value.string().is_some());
        self.expect_one_of(item, "encoding", &ENCODINGS);
        for (key, array) in INDICES {
            let length =
                self.lengths.iter().find(|(name, _)| *name == array).map_or(0, |one| one.1);
            let in_range = |one: Value| one.index().is_some_and(|index| index < length);
            let all_in_range =
                |value: Value| value.one_or_many().flat_map(Value::one_or_many).all(in_range);
            self.expect(item, &[key], &format!("within the {length} of {array}"), all_in_range);
        }
        self.content(item);
    }

    fn dialog(&mut self, dialog: &Object<'_>) {
        self.require(dialog, &["type", "start"]);
        self.expect_one_of(dialog, "type", &DIALOG_TYPES);
        let is_duration =
            |value: Value| value.json().parse().is_ok_and(|seconds: f64| seconds >= 0.0);
        self.expect(dialog, &["duration"], "a number of seconds", is_duration);
        let kind = dialog.get("type").text().unwrap_or_default();
        if kind == "incomplete" {
            self.require(dialog, &["disposition"]);
            self.expect_one_of(dialog, "disposition", &DISPOSITIONS);
        }
        if ["incomplete", "transfer"].contains(&kind.as_str())
            && (dialog.has("body") || dialog.has("url"))
        {
            self.report(format_args!("a dialog of type {kind} has no content"));
        }
    }

    fn content(&mut self, item: &Object<'_>) {
        if self.vcon.document.body(item.get("body")).is_some_and(|body| !body.is_empty()) {
            self.require(item, &["encoding"]);
        }
        let Some(url) = item.get("url").text() else { return };
        if after_prefix(&url, "https://").is_none() {
            self.report("url is not an HTTPS URL");
        }
        if item.get("signature").is_null() {
            self.require(item, &["content_hash"]);
        }
    }
}
