//! Fills the model from a document, whichever syntax that follows.

use jiff::Timestamp;

use super::session::{Session, Transfer};
use super::{
    Ignored, Item, Parties, Party, Payload, Related, Relation, Section, Sessions, Topic, Vcon,
    numbered, time, unread,
};
use crate::blob::Hash;
use crate::document::{AMENDED, Document, REDACTED};
use crate::error::Result;
use crate::json::{Object, Span, Value};
use crate::text::shortened;

/// Presigned URLs with a session's token reach a few kilobytes.
const MAX_URL: usize = 64 << 10;
const TRANSFERS: [&str; 2] = ["blind-transfer", "consultative-transfer"];

impl Vcon {
    pub fn read(document: Document) -> Result<Self> {
        let root = document.root().object();
        let mut reader = FieldReader { document: &document, ignored: Vec::new() };
        let (mut unread, unread_arrays) = unread::at_the_top(&root);
        let (mut items, mut sessions) = (Vec::new(), reader.sessions(&root));
        for section in Section::ALL {
            for (index, object) in objects(reader.list(&root, section.name())) {
                let item = reader.item(section, index, &object)?;
                unread.extend(unread::in_item(&item, &object));
                if section == Section::Dialog && item.is_kind("recording-set") {
                    sessions.push(reader.session(None, &object, "recordings"));
                }
                items.push(item);
            }
        }
        let mut sessions = Sessions::new(sessions);
        reader.events(&root, &mut sessions);
        let parties = objects(reader.list(&root, "parties"));
        let critical =
            ["critical", "must_support"].into_iter().flat_map(|key| root.get(key).one_or_many());
        Ok(Self {
            uuid: root.get("uuid").text(),
            created_at: reader.time(Topic::Creation, &root, "created_at"),
            updated_at: reader.time(Topic::Other, &root, "updated_at"),
            subject: reader.subject(&root),
            parties: Parties::new(parties.map(|(index, one)| reader.party(index, &one)).collect()),
            sessions,
            items,
            related: reader.related(&root)?,
            critical: critical.filter_map(Value::text).collect(),
            is_redacted: REDACTED.iter().any(|key| is_reference(root.get(key))),
            ignored: reader.ignored,
            unread,
            unread_arrays,
            tags: Some(root.get("tags"))
                .filter(|tags| !tags.is_blank())
                .map(|tags| tags.json().into()),
            document,
        })
    }
}

fn objects(list: Value<'_>) -> impl Iterator<Item = (usize, Object<'_>)> {
    numbered(list).map(|(index, value)| (index, value.object()))
}

fn indices(value: Value<'_>) -> Vec<usize> {
    value.one_or_many().filter_map(Value::index).collect()
}

fn duration(object: &Object<'_>) -> Option<f64> {
    object.get("duration").number().filter(|seconds| *seconds >= 0.0)
}

/// Writers fill an unused reference with `{}`, `[]`, `null` or members that are all blank.
fn is_reference(value: Value<'_>) -> bool {
    let is_blank = |value: Value| ["null", "\"\""].contains(&value.json());
    value.text().is_some() || value.members().any(|(_, member)| !is_blank(member))
}

struct FieldReader<'a> {
    document: &'a Document,
    ignored: Vec<Ignored>,
}

impl FieldReader<'_> {
    fn ignore(&mut self, topic: Topic, key: &str, value: Value<'_>, wanted: &str) {
        let has_room = || self.ignored.iter().filter(|one| one.topic == topic).count() < 4;
        if !value.is_blank() && has_room() {
            let value = shortened(value.json(), 60);
            let message = format!("{key} is ignored: {value} is not {wanted}");
            self.ignored.push(Ignored { topic, message });
        }
    }

    fn list<'v>(&mut self, object: &Object<'v>, key: &str) -> Value<'v> {
        let list = object.get(key);
        if !list.is_array() && numbered(list).next().is_none() {
            self.ignore(Topic::Other, key, list, "an array");
        }
        list
    }

    fn time(&mut self, topic: Topic, object: &Object<'_>, key: &str) -> Option<Timestamp> {
        let time = time::read(object.get(key));
        if time.is_none() {
            self.ignore(topic, key, object.get(key), "a time such as 2025-05-18T10:32:00Z");
        }
        time
    }

    fn subject(&mut self, root: &Object<'_>) -> Option<String> {
        let subject = root.get("subject");
        if subject.is_array() || subject.is_object() {
            self.ignore(Topic::Subject, "subject", subject, "a string");
        }
        subject.text_or_number()
    }

    fn party(&mut self, index: usize, object: &Object<'_>) -> Party {
        for (key, value) in object.members() {
            let is_unread = match key {
                "name" => {
                    value.is_object()
                        || value.is_array()
                        || value.json().starts_with(char::is_numeric)
                }
                "tel" | "sip" | "mailto" => {
                    let has_exponent = value.json().starts_with(char::is_numeric)
                        && value.json().contains(['e', 'E']);
                    value.is_object()
                        || has_exponent
                        || value.items().any(|one| one.is_object() || one.is_array())
                }
                _ => false,
            };
            if is_unread {
                self.ignore(Topic::Party, key, value, "a string");
            }
        }
        Party::read(index, object)
    }

    fn sessions(&mut self, root: &Object<'_>) -> Vec<Session> {
        let all = objects(root.get("sessions"));
        all.map(|(index, object)| self.session(Some(index), &object, "dialog")).collect()
    }

    fn session(&mut self, index: Option<usize>, object: &Object<'_>, dialogs: &str) -> Session {
        let is_child = |one: &Value| one.get("type").text().is_some_and(|kind| kind == "child");
        let children = object.get("sessions").items().filter(is_child);
        Session {
            index,
            start: self.time(Topic::Start, object, "start"),
            duration: duration(object),
            parties: indices(object.get("parties")),
            dialogs: indices(object.get(dialogs)),
            children: children.filter_map(|child| child.get("session").index()).collect(),
        }
    }

    fn events(&mut self, root: &Object<'_>, sessions: &mut Sessions) {
        for (_, event) in objects(root.get("events")) {
            let kind = event.get("type").text().unwrap_or_default().to_ascii_lowercase();
            if TRANSFERS.contains(&kind.as_str()) {
                let session = indices(event.any(&["sessions", "session"])).first().copied();
                sessions
                    .transfers
                    .push(Transfer { time: self.time(Topic::Other, &event, "time"), session });
            } else if kind == "channel-contributors" {
                sessions.changing_contributors.extend(indices(event.get("dialog")));
            }
        }
    }

    fn item(&mut self, section: Section, index: usize, object: &Object<'_>) -> Result<Item> {
        // The parties of a recording are given by channel, and a channel may have several.
        let channels = object.any(&["parties", "party"]).one_or_many();
        let parties = channels.flat_map(|one| one.items().chain((!one.is_array()).then_some(one)));
        let parties: Vec<Option<usize>> = parties.map(Value::index).collect();
        let transcript = Some(object.get("transcript")).filter(|value| !value.is_null());
        let topic = if section == Section::Dialog { Topic::Start } else { Topic::Other };
        Ok(Item {
            section,
            index,
            kind: object.get("type").text(),
            purpose: object.get("purpose").text(),
            start: self.time(topic, object, "start"),
            duration: duration(object),
            author: object.get("originator").index().or(parties.first().copied().flatten()),
            parties: parties.into_iter().flatten().collect(),
            dialogs: indices(object.get("dialog")),
            sessions: indices(object.any(&["session", "sessions"])),
            is_placeholder: object.is_empty(),
            disposition: object.get("disposition").text(),
            message_id: object.get("message_id").text(),
            transcript: transcript.map(|value| value.json().into()),
            payload: self.payload(object)?,
        })
    }

    fn payload(&self, object: &Object<'_>) -> Result<Payload> {
        let listed = object.get("content_hash").one_or_many().filter(|one| !one.is_blank());
        let listed = listed.map(|one| one.text().unwrap_or_else(|| one.json().into()));
        let oldest = object.get("alg").text().zip(object.get("signature").text());
        let (mut hashes, mut unknown_hashes) = (Vec::new(), Vec::new());
        for text in listed.chain(oldest.map(|(algorithm, digest)| format!("{algorithm}:{digest}")))
        {
            match Hash::parse(&text) {
                Some(hash) => hashes.push(hash),
                None => unknown_hashes.push(text),
            }
        }
        let body = self.document.body(object.get("body")).filter(|span| !span.is_empty());
        let is_link = object.get("body_type").text().is_some_and(|k| k.eq_ignore_ascii_case("url"));
        let linked = body.filter(|_| is_link).map(|span| self.url_in(span)).transpose()?.flatten();
        Ok(Payload {
            media_type: object.get("mediatype").text().or_else(|| object.get("mimetype").text()),
            filename: object.get("filename").text(),
            encoding: object.get("encoding").text().map(|name| name.to_ascii_lowercase()),
            body: body.filter(|_| linked.is_none()),
            link: body.filter(|_| linked.is_some()),
            url: linked.or_else(|| object.get("url").text()),
            hashes,
            unknown_hashes,
        })
    }

    /// `None` for a body that is no URL: it was put back, and its label was left.
    fn url_in(&self, body: Span) -> Result<Option<String>> {
        let bytes = body.content(&self.document.text).read(0, MAX_URL)?;
        let text = String::from_utf8_lossy(&bytes);
        let is_scheme =
            |(scheme, _): (&str, &str)| scheme.bytes().all(|b| b.is_ascii_alphanumeric());
        let is_url = bytes.len() < MAX_URL && text.trim().split_once("://").is_some_and(is_scheme);
        Ok(is_url.then(|| text.trim().into()))
    }

    fn related(&mut self, root: &Object<'_>) -> Result<Vec<Related>> {
        let first =
            |keys: &[&str]| keys.iter().map(|key| root.get(key)).find(|one| is_reference(*one));
        let single =
            [(Relation::AmendedFrom, first(&AMENDED)), (Relation::RedactedFrom, first(&REDACTED))];
        let single = single.into_iter().filter_map(|(relation, value)| Some((relation, value?)));
        let group = self.list(root, "group");
        let by_uuid = group.items().enumerate().filter(|(_, value)| value.text().is_some());
        let group =
            numbered(group).chain(by_uuid).map(|(index, value)| (Relation::Group(index), value));
        let read = |(relation, value): (Relation, Value<'_>)| {
            let object = value.object();
            let uuid = object.get("uuid").text().or_else(|| value.text());
            let is_a_vcon = ["parties", "dialog"].iter().any(|key| !object.get(key).is_blank());
            Ok(Related { relation, is_a_vcon, uuid, payload: self.payload(&object)? })
        };
        single.chain(group).map(read).collect()
    }
}
