//! `meta.json` and `parties.json`.

use std::collections::HashMap;

use super::MAX_RENDERED;
use crate::document::{Document, is_body};
use crate::error::{Error, Result};
use crate::json::{Value, push_pretty, tidy};
use crate::vcon::numbered;

/// What stands in place of each body, by where the body starts: its path, or nothing at all. A
/// body that is not listed stays as it is.
pub type Paths = HashMap<u64, Option<String>>;

pub fn meta(document: &Document, paths: &Paths) -> Result<String> {
    let mut writer = MetaWriter { document, paths, json: String::new() };
    writer.value(document.root(), "", 1)?;
    Ok(pretty(&writer.json))
}

pub fn parties(document: &Document) -> String {
    let parties = document.root().get("parties");
    if parties.is_array() {
        return pretty(parties.json());
    }
    let listed: Vec<&str> = numbered(parties).map(|(_, party)| party.json()).collect();
    pretty(&format!("[{}]", listed.join(",")))
}

fn pretty(json: &str) -> String {
    let mut output = String::with_capacity(json.len() * 2);
    push_pretty(Value::scanned(json), &mut output);
    output
}

struct MetaWriter<'a> {
    document: &'a Document,
    paths: &'a Paths,
    json: String,
}

impl MetaWriter<'_> {
    /// `depth` is that of the members of `value`, as the scanner counts it.
    fn value(&mut self, value: Value<'_>, section: &str, depth: usize) -> Result<()> {
        let may_hold_bodies =
            depth == 1 || (depth..=3).any(|depth| is_body(section, depth, "body"));
        if may_hold_bodies && value.is_object() {
            self.object(value, section, depth)?;
        } else if may_hold_bodies && value.is_array() {
            self.json.push('[');
            for item in value.items() {
                self.separate();
                self.value(item, section, depth + 1)?;
            }
            self.json.push(']');
        } else {
            self.json.push_str(value.json());
        }
        Ok(())
    }

    fn object(&mut self, value: Value<'_>, section: &str, depth: usize) -> Result<()> {
        let object = value.object();
        let own_body =
            self.document.body(object.get("body")).filter(|_| is_body(section, depth, "body"));
        let gets_a_path = own_body.is_some_and(|body| self.paths.contains_key(&body.start));
        self.json.push('{');
        for (key, member) in object.members() {
            let section = if depth == 1 { key } else { section };
            let Some(body) =
                is_body(section, depth, key).then(|| self.document.body(member)).flatten()
            else {
                self.key(if key == "path" && gets_a_path { "original_path" } else { key });
                self.value(member, section, depth + 1)?;
                continue;
            };
            match self.paths.get(&body.start) {
                Some(Some(path)) => {
                    self.key("path");
                    self.json.push_str(&serde_json::Value::from(path.as_str()).to_string());
                }
                Some(None) => {}
                None if self.json.len() as u64 + body.len > 2 * MAX_RENDERED as u64 => {
                    return Err(Error::Limit("its meta.json would be over 128 MiB".into()));
                }
                None => {
                    self.key(key);
                    self.json.push_str(&tidy(&body.json(&self.document.text))?);
                }
            }
        }
        self.json.push('}');
        Ok(())
    }

    fn key(&mut self, key: &str) {
        self.separate();
        self.json.push_str(&serde_json::Value::from(key).to_string());
        self.json.push(':');
    }

    fn separate(&mut self) {
        if !self.json.ends_with(['{', '[']) {
            self.json.push(',');
        }
    }
}
