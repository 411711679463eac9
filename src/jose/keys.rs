//! The keys of `--key`. OpenSSL wipes a private key when it is freed.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use josekit::jwk::alg::{ec::EcKeyPair, ecx::EcxKeyPair, rsa::RsaKeyPair};
use josekit::jwk::{Jwk, KeyPair};
use openssl::pkey::{PKey, Private};

use crate::blob::{Secret, decode_base64};
use crate::json::Value;

pub(super) enum KeyMaterial {
    Private(PKey<Private>),
    Symmetric(Secret),
}

#[derive(Default)]
pub struct Keyring(pub(super) Vec<KeyMaterial>);

impl Keyring {
    pub fn load(paths: &[PathBuf], passphrase: Option<&[u8]>) -> anyhow::Result<Self> {
        let mut keys = Vec::new();
        for path in paths {
            keys.extend(read(path, passphrase).with_context(|| path.display().to_string())?);
        }
        Ok(Self(keys))
    }
}

/// The keys of a JWK or a JWK set, if `file` is JSON.
pub(super) fn jwks(file: &[u8]) -> Option<Vec<Value<'_>>> {
    let text = str::from_utf8(file).ok()?.trim_start_matches('\u{feff}');
    let root = Value::parse(text).filter(|root| root.is_object())?;
    let set = root.get("keys");
    Some(if set.is_array() { set.items().collect() } else { vec![root] })
}

/// No error quotes the file, or passes on a library's message that might.
fn read(path: &Path, passphrase: Option<&[u8]>) -> anyhow::Result<Vec<KeyMaterial>> {
    let file = Secret::new(std::fs::read(path)?);
    if let Some(jwks) = jwks(&file) {
        let keys: Vec<KeyMaterial> = jwks.into_iter().filter_map(from_jwk).collect();
        if keys.is_empty() {
            bail!("it has no private or symmetric key for decryption");
        }
        return Ok(keys);
    }
    let mut is_encrypted = false;
    // Without a callback, OpenSSL would prompt on the terminal.
    let mut supply = |buffer: &mut [u8]| {
        is_encrypted = true;
        let passphrase = passphrase.filter(|passphrase| passphrase.len() <= buffer.len());
        let passphrase = passphrase.unwrap_or_default();
        buffer[..passphrase.len()].copy_from_slice(passphrase);
        Ok(passphrase.len())
    };
    let key = PKey::private_key_from_pem_callback(&file, &mut supply)
        .or_else(|_| PKey::private_key_from_der(&file))
        .or_else(|_| PKey::private_key_from_pkcs8_callback(&file, &mut supply));
    match key {
        Ok(key) => Ok(vec![KeyMaterial::Private(key)]),
        Err(_) if !is_encrypted => bail!("it is not a private key in PEM, DER or JWK form"),
        Err(_) if passphrase.is_some() => bail!("the passphrase in --password-file is wrong"),
        Err(_) => bail!("the key has a passphrase; give it with --password-file"),
    }
}

fn from_jwk(value: Value<'_>) -> Option<KeyMaterial> {
    let kind = value.get("kty").text()?;
    if kind == "oct" {
        return decode_base64(&value.get("k").string()?)
            .map(Secret::new)
            .map(KeyMaterial::Symmetric);
    }
    let jwk = Jwk::from_bytes(value.json()).ok()?;
    let der = Secret::new(match kind.as_str() {
        "RSA" => RsaKeyPair::from_jwk(&jwk).ok()?.to_der_private_key(),
        "EC" => EcKeyPair::from_jwk(&jwk).ok()?.to_der_private_key(),
        "OKP" => EcxKeyPair::from_jwk(&jwk).ok()?.to_der_private_key(),
        _ => return None,
    });
    PKey::private_key_from_der(&der).ok().map(KeyMaterial::Private)
}
