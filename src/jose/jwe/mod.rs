//! Encrypted vCons (RFC 7516). The plaintext is a blob that decrypts on demand, and exists only
//! once the tag has been checked.

mod content;
mod unwrap;

use self::content::{Encryption, Sealed};
use super::Keyring;
use super::header::{Header, MAX_ENTRIES, entries};
use crate::blob::{Blob, decode_base64};
use crate::document::Document;
use crate::error::{Error, Result};
use crate::json::{Object, Value};

pub enum Decryption {
    Opened(Blob),
    /// None of the keys is a recipient's.
    Locked,
    Failed(String),
}

pub fn decrypt(document: &Document, keys: &Keyring) -> Result<Decryption> {
    if keys.0.is_empty() {
        return Ok(Decryption::Locked);
    }
    let envelope = document.root().object();
    let recipients = entries(&envelope, "recipients");
    if recipients.len() > MAX_ENTRIES {
        return Err(Error::Limit(format!("it has over {MAX_ENTRIES} recipients")));
    }
    let mut outcome = Decryption::Failed("it has no recipient".into());
    let mut any_key_fitted = false;
    for recipient in &recipients {
        match decrypt_for(recipient, &envelope, document, keys) {
            Ok(Decryption::Opened(plain)) => return Ok(Decryption::Opened(plain)),
            Ok(Decryption::Failed(cause)) => {
                (outcome, any_key_fitted) = (Decryption::Failed(cause), true);
            }
            Err(error) if error.is_transient() => return Err(error),
            _ if any_key_fitted => {}
            Ok(Decryption::Locked) => outcome = Decryption::Locked,
            // A recipient that cannot be used matters only if no other could have been.
            Err(_) if matches!(outcome, Decryption::Locked) => {}
            Err(error) => outcome = Decryption::Failed(error.to_string()),
        }
    }
    Ok(outcome)
}

fn decrypt_for(
    recipient: &Object<'_>,
    envelope: &Object<'_>,
    document: &Document,
    keys: &Keyring,
) -> Result<Decryption> {
    let unprotected = [envelope.get("unprotected"), recipient.get("header")];
    let header = Header::read(envelope.get("protected"), &unprotected).map_err(Error::Corrupt)?;
    let encryption = Encryption::named(header.text("enc").unwrap_or_default())?;
    let wrapped = bytes_of(recipient.get("encrypted_key"), "encrypted_key")?;
    let content_keys = unwrap::content_keys(&header, &wrapped, encryption, keys)?;
    if content_keys.is_empty() {
        return Ok(Decryption::Locked);
    }
    let sealed = sealed_content(envelope, document, &header)?;
    for key in &content_keys {
        let Some(plain) = encryption.open(&sealed, key)? else { continue };
        let plain = match header.text("zip") {
            None => plain,
            Some("DEF") => plain.inflated(None),
            Some(other) => {
                return Err(Error::Corrupt(format!("the compression {other:?} is unknown")));
            }
        };
        return Ok(Decryption::Opened(plain.gunzipped_if_gzip()?));
    }
    let cause = "its authentication tag does not match: it was changed, or the key is wrong";
    Ok(Decryption::Failed(cause.into()))
}

fn sealed_content(envelope: &Object<'_>, document: &Document, header: &Header) -> Result<Sealed> {
    let span = document.body(envelope.any(&["ciphertext", "cyphertext"]));
    let span = span.ok_or_else(|| Error::corrupt("it has no ciphertext"))?;
    let ciphertext = span.base64(&span.content(&document.text)).map_err(|error| match error {
        Error::BadEncoding => Error::corrupt("its ciphertext is truncated or not base64url"),
        other => other,
    })?;
    let additional = match envelope.get("aad").text() {
        Some(aad) => format!("{}.{aad}", header.protected),
        None => header.protected.clone(),
    };
    let (iv, tag) = (bytes_of(envelope.get("iv"), "iv")?, bytes_of(envelope.get("tag"), "tag")?);
    Ok(Sealed { ciphertext, additional, iv, tag })
}

fn bytes_of(value: Value<'_>, name: &str) -> Result<Vec<u8>> {
    decode_base64(&value.string().unwrap_or_default())
        .ok_or_else(|| Error::Corrupt(format!("its {name} is not base64url")))
}
