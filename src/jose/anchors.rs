//! Reads the certificates and public keys of `--trust`.

use std::path::Path;

use anyhow::{Context, ensure};
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Public};
use openssl::rsa::Rsa;
use openssl::x509::X509;

use super::keys::jwks;
use super::pem;
use crate::blob::decode_base64;
use crate::json::Value;

pub(super) struct Anchor {
    pub key: PKey<Public>,
    pub certificate: Option<X509>,
    pub key_id: Option<String>,
}

impl Anchor {
    fn bare(key: PKey<Public>) -> Self {
        Self { key, certificate: None, key_id: None }
    }

    fn certified(certificate: X509) -> Option<Self> {
        let key = certificate.public_key().ok()?;
        Some(Self { key, certificate: Some(certificate), key_id: None })
    }
}

pub(super) fn read(path: &Path) -> anyhow::Result<Vec<Anchor>> {
    let file = std::fs::read(path)?;
    let anchors: Vec<Anchor> = if let Some(jwks) = jwks(&file) {
        let anchor = |jwk| {
            Some(Anchor { key_id: Value::get(jwk, "kid").text(), ..Anchor::bare(from_jwk(jwk)?) })
        };
        jwks.into_iter().filter_map(anchor).collect()
    } else if let Some(anchor) = from_der(&file) {
        vec![anchor]
    } else {
        let text = String::from_utf8_lossy(&file);
        let is_public =
            |label: &str| label.ends_with("CERTIFICATE") || label.ends_with("PUBLIC KEY");
        let anchor = |(block, number): (pem::Block<'_>, u32)| {
            let base64: String = block.body.split_whitespace().collect();
            let anchor = decode_base64(&base64).and_then(|der| from_der(&der));
            anchor.with_context(|| format!("its block {number}, a {}, is damaged", block.label))
        };
        let blocks = pem::blocks(&text).zip(1..).filter(|(block, _)| is_public(block.label));
        blocks.map(anchor).collect::<anyhow::Result<_>>()?
    };
    ensure!(!anchors.is_empty(), "it has no certificate or public key in PEM, DER or JWK form");
    Ok(anchors)
}

fn from_der(der: &[u8]) -> Option<Anchor> {
    if let Ok(certificate) = X509::from_der(der) {
        return Anchor::certified(certificate);
    }
    let pkcs1 = |_| Rsa::public_key_from_der_pkcs1(der).and_then(PKey::from_rsa);
    PKey::public_key_from_der(der).or_else(pkcs1).ok().map(Anchor::bare)
}

fn from_jwk(jwk: Value<'_>) -> Option<PKey<Public>> {
    let bytes = |name| decode_base64(&jwk.get(name).string()?);
    let number = |name| BigNum::from_slice(&bytes(name)?).ok();
    let on_curve = |curve| {
        let (group, x, y) = (EcGroup::from_curve_name(curve).ok()?, number("x")?, number("y")?);
        EcKey::from_public_key_affine_coordinates(&group, &x, &y).and_then(PKey::from_ec_key).ok()
    };
    match jwk.get("crv").text().or(jwk.get("kty").text())?.as_str() {
        "RSA" => {
            Rsa::from_public_components(number("n")?, number("e")?).and_then(PKey::from_rsa).ok()
        }
        "P-256" => on_curve(Nid::X9_62_PRIME256V1),
        "P-384" => on_curve(Nid::SECP384R1),
        "P-521" => on_curve(Nid::SECP521R1),
        "secp256k1" => on_curve(Nid::SECP256K1),
        "Ed25519" => PKey::public_key_from_raw_bytes(&bytes("x")?, Id::ED25519).ok(),
        "Ed448" => PKey::public_key_from_raw_bytes(&bytes("x")?, Id::ED448).ok(),
        _ => None,
    }
}
