//! JOSE headers: the protected and unprotected parts, as one set of parameters.

use serde_json::Map;

use crate::blob::decode_base64;
use crate::document::Document;
use crate::json::{Object, Value};

/// Each signature or recipient costs a pass or a private-key operation.
pub const MAX_ENTRIES: usize = 64;
const MAX_HEADER: usize = 1 << 20;
/// The only extension parameter that the drafts define.
const UNDERSTOOD: [&str; 1] = ["uuid"];

pub struct Header {
    pub parameters: Map<String, serde_json::Value>,
    /// The protected part as it was written, which is what is authenticated.
    pub protected: String,
}

impl Header {
    /// The error is the reason to refuse the envelope.
    pub fn read(protected: Value<'_>, unprotected: &[Value<'_>]) -> Result<Self, String> {
        let protected = protected.string().unwrap_or_default().into_owned();
        let decoded = decode_base64(&protected).ok_or("the protected header is not base64url")?;
        let mut parameters = if decoded.is_empty() { Map::new() } else { parse(&decoded)? };
        for part in unprotected.iter().filter(|part| part.is_object()) {
            for (name, value) in parse(part.json().as_bytes())? {
                // RFC 7515 forbids any repeat, but the IETF's own examples have them.
                match parameters.get(&name) {
                    Some(earlier) if *earlier == value => {}
                    Some(_) => return Err(format!("the header gives two values for {name:?}")),
                    None if name == "zip" => return Err("\"zip\" is not protected".into()),
                    None => drop(parameters.insert(name, value)),
                }
            }
        }
        let header = Self { parameters, protected };
        header.check_critical()?;
        Ok(header)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.parameters.get(name)?.as_str()
    }

    fn check_critical(&self) -> Result<(), String> {
        let Some(critical) = self.parameters.get("crit") else { return Ok(()) };
        let names = critical.as_array().filter(|names| !names.is_empty());
        let names = names.ok_or("\"crit\" is not a list of names")?;
        match names.iter().find(|name| !UNDERSTOOD.iter().any(|known| *name == known)) {
            Some(name) => Err(format!("the critical header {name} is not understood")),
            None => Ok(()),
        }
    }
}

fn parse(json: &[u8]) -> Result<Map<String, serde_json::Value>, String> {
    if json.len() > MAX_HEADER {
        return Err("a header is over 1 MiB".into());
    }
    serde_json::from_slice(json).map_err(|error| format!("a header is not a JSON object: {error}"))
}

/// The objects in the array `key` or, in the flattened form, the envelope itself.
pub fn entries<'a>(envelope: &Object<'a>, key: &str) -> Vec<Object<'a>> {
    if !envelope.has(key) {
        return vec![envelope.clone()];
    }
    envelope.get(key).items().take(MAX_ENTRIES + 1).map(Value::object).collect()
}

/// Every `uuid` in an envelope's headers. Nothing has vouched for them yet.
pub fn header_uuids(document: &Document) -> Vec<String> {
    let envelope = document.root().object();
    let mut holders = entries(&envelope, "signatures");
    holders.extend(envelope.get("recipients").items().take(MAX_ENTRIES).map(Value::object));
    let mut uuids = Vec::new();
    for holder in holders {
        let protected = holder.get("protected").string().and_then(|text| decode_base64(&text));
        let protected = String::from_utf8(protected.unwrap_or_default()).unwrap_or_default();
        let protected = Value::parse(&protected).unwrap_or(Value::NULL);
        let headers = [protected, holder.get("unprotected"), holder.get("header")];
        uuids.extend(headers.iter().filter_map(|header| header.get("uuid").text()));
    }
    uuids
}
