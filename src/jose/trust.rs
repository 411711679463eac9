//! The certificates and public keys of `--trust`.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use jiff::Timestamp;
use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Public};
use openssl::rsa::Rsa;
use openssl::stack::Stack;
use openssl::x509::store::{X509Store, X509StoreBuilder};
use openssl::x509::verify::X509VerifyFlags;
use openssl::x509::{X509, X509Ref, X509StoreContext};

use super::keys::jwks;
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

    /// A bare key never expires.
    pub fn expiry(&self) -> Timestamp {
        self.certificate.as_deref().map_or(Timestamp::MAX, expiry)
    }
}

#[derive(Default)]
pub struct Trust {
    pub(super) anchors: Vec<Anchor>,
    store: Option<X509Store>,
}

impl Trust {
    pub fn load(paths: &[PathBuf]) -> anyhow::Result<Self> {
        let mut anchors = Vec::new();
        for path in paths {
            anchors.extend(read(path).with_context(|| path.display().to_string())?);
        }
        let store = (!anchors.is_empty()).then(|| store_of(&anchors)).transpose()?;
        Ok(Self { anchors, store })
    }

    /// Until when the first certificate of `chain` is vouched for, if at all.
    pub(super) fn vouches_until(&self, chain: &[X509]) -> Option<Timestamp> {
        let (leaf, intermediates) = chain.split_first()?;
        let key = leaf.public_key().ok()?;
        let pinned = self.anchors.iter().filter(|anchor| anchor.key.public_eq(&key));
        pinned.map(Anchor::expiry).chain(self.validate(leaf, intermediates)).max()
    }

    fn validate(&self, leaf: &X509, intermediates: &[X509]) -> Option<Timestamp> {
        let mut untrusted = Stack::new().ok()?;
        intermediates.iter().try_for_each(|one| untrusted.push(one.clone())).ok()?;
        let mut context = X509StoreContext::new().ok()?;
        let validated = context.init(self.store.as_ref()?, leaf, &untrusted, |context| {
            let chain = context.verify_cert()?.then(|| context.chain()).flatten();
            Ok(chain.and_then(|chain| chain.iter().map(expiry).min()))
        });
        validated.ok()?
    }
}

fn store_of(anchors: &[Anchor]) -> Result<X509Store, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    for certificate in anchors.iter().filter_map(|anchor| anchor.certificate.clone()) {
        store.add_cert(certificate)?;
    }
    // An archive outlives its certificates, and an anchor need not be a root.
    store.set_flags(X509VerifyFlags::NO_CHECK_TIME | X509VerifyFlags::PARTIAL_CHAIN)?;
    Ok(store.build())
}

fn expiry(certificate: &X509Ref) -> Timestamp {
    let since_epoch = Asn1Time::from_unix(0).and_then(|epoch| epoch.diff(certificate.not_after()));
    since_epoch.map_or(Timestamp::MIN, |time| {
        let seconds = i64::from(time.days) * 86_400 + i64::from(time.secs);
        // RFC 5280's "no expiry", 9999-12-31, is just past what a timestamp holds.
        Timestamp::from_second(seconds).unwrap_or(if seconds > 0 {
            Timestamp::MAX
        } else {
            Timestamp::MIN
        })
    })
}

/// The subject in OpenSSL's usual spelling: `C=US, CN=pbx.example.com`.
pub(super) fn subject(certificate: &X509Ref) -> String {
    let attributes = certificate.subject_name().entries().filter_map(|entry| {
        Some(format!(
            "{}={}",
            entry.object().nid().short_name().ok()?,
            entry.data().to_string().ok()?
        ))
    });
    attributes.collect::<Vec<_>>().join(", ")
}

fn read(path: &Path) -> anyhow::Result<Vec<Anchor>> {
    let file = std::fs::read(path)?;
    let anchors: Vec<Anchor> = if let Some(jwks) = jwks(&file) {
        let anchor = |jwk| {
            Some(Anchor { key_id: Value::get(jwk, "kid").text(), ..Anchor::bare(from_jwk(jwk)?) })
        };
        jwks.into_iter().filter_map(anchor).collect()
    } else if let Some(anchor) = from_der(&file) {
        vec![anchor]
    } else {
        // Between the dashes of a PEM file, every fourth piece is the base64 of a block.
        let text = String::from_utf8_lossy(&file);
        let blocks = text.split("-----").skip(2).step_by(4);
        blocks.filter_map(|block| from_der(&decode_base64(block.trim())?)).collect()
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
