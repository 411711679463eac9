//! The core draft's rules, which `verify` reports as `schema` warnings. Reading needs none of them.

use std::fmt::Display;

use jiff::Timestamp;

use super::{Code, Problem, Section, Vcon, numbered, time};
use crate::document::{AMENDED, REDACTED};
use crate::json::{Object, Value};
use crate::text::{after_prefix, shortened};

/// Syntax 0.5.0 has only the first three.
const DIALOG_TYPES: [&str; 5] = ["recording", "text", "incomplete", "recording-set", "transfer"];
const DISPOSITIONS: [&str; 6] =
    ["no-answer", "congestion", "failed", "busy", "hung-up", "voicemail-no-message"];
/// Each type of event, and what it needs besides `time`.
const EVENTS: [(&[&str], &[&str]); 7] = [
    (&["join", "drop", "hold", "unhold", "mute", "unmute"], &["sessions", "party"]),
    (&["keydown", "keyup"], &["sessions", "party", "button"]),
    (
        &["consultation-start"],
        &["sessions", "party", "transferee", "transfer_target", "consultation"],
    ),
    (
        &["blind-transfer"],
        &["sessions", "party", "transferee", "transfer_target", "target_session"],
    ),
    (
        &["consultative-transfer"],
        &["sessions", "party", "transferee", "transfer_target", "consultation", "target_session"],
    ),
    (&["transfer-abandoned"], &["sessions", "party", "transferee"]),
    (&["channel-contributors"], &["dialog", "channel"]),
];
const SESSION_RELATIONS: [&str; 4] = ["child", "peer", "precursor", "breakout"];
const ARRAYS: [&str; 8] = [
    "parties",
    "dialog",
    "analysis",
    "attachments",
    "group",
    "sessions",
    "events",
    "redacted_strings",
];
const ENCODINGS: [&str; 3] = ["base64url", "json", "none"];
/// Members that hold indices, by the array that they point into.
type Indices<'a> = [(&'a str, &'a [&'a str])];
const PARTY_INDICES: &[&str] = &[
    "parties",
    "party",
    "originator",
    "transferee",
    "transferor",
    "transfer_target",
    "contributors",
];
const ITEM_INDICES: &Indices = &[
    ("parties", PARTY_INDICES),
    (
        "dialog",
        &["dialog", "original", "consultation", "target_dialog", "recordings", "recording_set"],
    ),
    ("attachments", &["attachment"]),
    ("analysis", &["analysis"]),
    ("sessions", &["session", "sessions"]),
];
const SESSION_INDICES: &Indices = &[("parties", PARTY_INDICES), ("dialog", &["dialog"])];
const EVENT_INDICES: &Indices = &[
    ("parties", PARTY_INDICES),
    ("dialog", &["dialog"]),
    ("sessions", &["sessions", "consultation", "target_session"]),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Syntax {
    /// These drafts asked less of an attachment, and allowed RFC 2822 dates.
    Before4,
    Four,
    Five,
}

impl Syntax {
    fn of(root: &Object<'_>) -> Self {
        match root.get("vcon").text() {
            Some(version) if version.as_str() < "0.4" => Self::Before4,
            Some(version) if version.as_str() >= "0.5" => Self::Five,
            _ if root.has("sessions") || root.has("events") => Self::Five,
            _ => Self::Four,
        }
    }
}

pub fn check(vcon: &Vcon) -> Vec<Problem> {
    let root = vcon.document.root().object();
    let mut checker = Checker {
        vcon,
        lengths: ARRAYS.map(|key| (key, root.get(key).items().count())),
        syntax: Syntax::of(&root),
        has_extensions: !root.get("extensions").is_blank(),
        at: Problem::WHOLE.into(),
        problems: Vec::new(),
    };
    checker.whole(&root);
    for section in Section::ALL {
        checker.each(&root, section.name(), |checker, item| checker.item(section, item));
    }
    checker.each(&root, "sessions", Checker::session);
    checker.each(&root, "events", Checker::event);
    checker.each(&root, "redacted_strings", |checker, one| checker.require(one, &["ref"]));
    checker.problems
}

struct Checker<'a> {
    vcon: &'a Vcon,
    lengths: [(&'static str, usize); ARRAYS.len()],
    syntax: Syntax,
    /// An extension may add types.
    has_extensions: bool,
    at: String,
    problems: Vec<Problem>,
}

impl Checker<'_> {
    fn each(&mut self, root: &Object<'_>, key: &str, check: impl Fn(&mut Self, &Object<'_>)) {
        // Redaction leaves an empty object, so that indices do not shift.
        for (index, value) in numbered(root.get(key)).filter(|(_, value)| !value.is_blank()) {
            self.at = format!("{key}/{index}");
            check(self, &value.object());
        }
    }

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
        let is_old = self.syntax == Syntax::Before4;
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
        let holds_objects = |list: Value| list.is_array() && list.items().all(Value::is_object);
        self.expect(root, &ARRAYS, "an array of objects", holds_objects);
        self.expect(root, &["extensions", "critical"], "an array", |value| value.is_array());
        let is_used = |keys: &[&str]| root.any(keys).members().next().is_some();
        if is_used(&AMENDED) && is_used(&REDACTED) {
            self.report("it is both amended and redacted, which exclude each other");
        }
    }

    fn item(&mut self, section: Section, item: &Object<'_>) {
        match section {
            Section::Dialog => self.dialog(item),
            Section::Analysis => self.require(item, &["type", "vendor"]),
            Section::Attachments => self.attachment(item),
        }
        self.expect_dates(item, &["start"]);
        let texts = ["mediatype", "mimetype", "filename", "url", "purpose", "vendor"];
        self.expect(item, &texts, "a string", |value| value.string().is_some());
        self.expect_one_of(item, "encoding", &ENCODINGS);
        self.expect_indices(item, ITEM_INDICES);
        self.content(item);
    }

    fn expect_indices(&mut self, object: &Object<'_>, indices: &Indices) {
        for &(array, keys) in indices {
            let length =
                self.lengths.iter().find(|(name, _)| *name == array).map_or(0, |one| one.1);
            let in_range = |one: Value| one.index().is_some_and(|index| index < length);
            let all_in_range =
                |value: Value| value.one_or_many().flat_map(Value::one_or_many).all(in_range);
            self.expect(object, keys, &format!("within the {length} of {array}"), all_in_range);
        }
    }

    fn expect_type(&mut self, object: &Object<'_>, allowed: &[&str]) {
        self.require(object, &["type"]);
        if !(self.has_extensions && self.syntax == Syntax::Five) {
            self.expect_one_of(object, "type", allowed);
        }
    }

    fn expect_duration(&mut self, object: &Object<'_>) {
        let is_duration =
            |value: Value| value.json().parse().is_ok_and(|seconds: f64| seconds >= 0.0);
        self.expect(object, &["duration"], "a number of seconds", is_duration);
    }

    fn session(&mut self, session: &Object<'_>) {
        self.expect_dates(session, &["start"]);
        self.expect_duration(session);
        self.expect_indices(session, SESSION_INDICES);
        for reference in session.get("sessions").one_or_many().map(Value::object) {
            self.require(&reference, &["session"]);
            self.expect_type(&reference, &SESSION_RELATIONS);
            self.expect_indices(&reference, &[("sessions", &["session"])]);
        }
    }

    fn event(&mut self, event: &Object<'_>) {
        self.expect_type(event, &EVENTS.map(|(kinds, _)| kinds).concat());
        self.require(event, &["time"]);
        self.expect_dates(event, &["time"]);
        let kind = event.get("type").text().unwrap_or_default();
        if let Some((_, needed)) = EVENTS.iter().find(|(kinds, _)| kinds.contains(&&*kind)) {
            self.require(event, needed);
            self.expect_indices(event, EVENT_INDICES);
        }
    }

    fn attachment(&mut self, attachment: &Object<'_>) {
        match self.syntax {
            Syntax::Before4 => {}
            Syntax::Four => self.require(attachment, &["start", "party", "dialog"]),
            Syntax::Five => {
                self.require(attachment, &["start", "party"]);
                if attachment.any(&["dialog", "session"]).is_null() {
                    self.report("dialog or session is required");
                }
            }
        }
    }

    fn dialog(&mut self, dialog: &Object<'_>) {
        if self.syntax == Syntax::Five {
            self.expect_type(dialog, &DIALOG_TYPES[..3]);
        } else {
            self.expect_type(dialog, &DIALOG_TYPES);
            self.require(dialog, &["start"]);
        }
        self.expect_duration(dialog);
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
