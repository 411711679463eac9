//! The keys of `--key`. OpenSSL wipes a private key when it is freed.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use josekit::jwk::alg::{ec::EcKeyPair, ecx::EcxKeyPair, rsa::RsaKeyPair};
use josekit::jwk::{Jwk, KeyPair};
use openssl::bn::BigNum;
use openssl::pkey::{PKey, Private};

use super::{pem, rsa};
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
    let text = str::from_utf8(&file).unwrap_or_default();
    let blocks = pem::blocks(text).filter(|block| block.label.ends_with("PRIVATE KEY"));
    let mut encoded: Vec<&[u8]> = blocks.map(|block| block.whole.as_bytes()).collect();
    encoded.extend(encoded.is_empty().then_some(&file[..]));
    encoded.into_iter().map(|one| from_pem_or_der(one, passphrase)).collect()
}

fn from_pem_or_der(encoded: &[u8], passphrase: Option<&[u8]>) -> anyhow::Result<KeyMaterial> {
    let mut is_encrypted = false;
    // Without a callback, OpenSSL would prompt on the terminal.
    let mut supply = |buffer: &mut [u8]| {
        is_encrypted = true;
        let passphrase = passphrase.filter(|passphrase| passphrase.len() <= buffer.len());
        let passphrase = passphrase.unwrap_or_default();
        buffer[..passphrase.len()].copy_from_slice(passphrase);
        Ok(passphrase.len())
    };
    let key = PKey::private_key_from_pem_callback(encoded, &mut supply)
        .or_else(|_| PKey::private_key_from_der(encoded))
        .or_else(|_| PKey::private_key_from_pkcs8_callback(encoded, &mut supply));
    match key {
        Ok(key) => Ok(KeyMaterial::Private(key)),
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
    if kind == "RSA"
        && ["p", "q", "dp", "dq", "qi"].iter().any(|name| value.get(name).string().is_none())
    {
        let number = |name| {
            let mut number = BigNum::new_secure().ok()?;
            let bytes = Secret::new(decode_base64(&value.get(name).string()?)?);
            number.copy_from_slice(&bytes).ok().map(|()| number)
        };
        let key = rsa::completed(number("n")?, number("e")?, number("d")?).ok()??;
        return PKey::from_rsa(key).ok().map(KeyMaterial::Private);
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
