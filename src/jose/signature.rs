//! Checks one signature against several keys, as the message streams by (RFC 7518 and RFC 8037).

use ed25519_dalek::{StreamVerifier, VerifyingKey};
use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use openssl::error::ErrorStack;
use openssl::hash::Hasher;
use openssl::md::{Md, MdRef};
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Public};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Verifier};

use crate::blob::Algorithm as Sha;
use crate::error::{Error, Result};

/// No library checks Ed448 piece by piece, so its message is held whole.
const MAX_ED448_MESSAGE: usize = 32 << 20;

#[derive(Clone, Copy)]
pub enum Scheme {
    Pkcs1(Sha),
    Pss(Sha),
    Ecdsa(Sha, Nid),
    EdDsa,
}

impl Scheme {
    /// `none` and the HMACs are not among them: anyone can make those from a public key.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "RS256" => Self::Pkcs1(Sha::Sha256),
            "RS384" => Self::Pkcs1(Sha::Sha384),
            "RS512" => Self::Pkcs1(Sha::Sha512),
            "PS256" => Self::Pss(Sha::Sha256),
            "PS384" => Self::Pss(Sha::Sha384),
            "PS512" => Self::Pss(Sha::Sha512),
            "ES256" => Self::Ecdsa(Sha::Sha256, Nid::X9_62_PRIME256V1),
            "ES256K" => Self::Ecdsa(Sha::Sha256, Nid::SECP256K1),
            "ES384" => Self::Ecdsa(Sha::Sha384, Nid::SECP384R1),
            "ES512" => Self::Ecdsa(Sha::Sha512, Nid::SECP521R1),
            "EdDSA" | "Ed25519" | "Ed448" => Self::EdDsa,
            _ => return None,
        })
    }
}

enum Digesting {
    Digest(Hasher),
    /// Ed25519 hashes the key with the message, so each key has a verifier of its own.
    EdDsa {
        ed25519: Vec<Option<StreamVerifier>>,
        for_ed448: Option<Vec<u8>>,
    },
}

pub struct Verification {
    scheme: Scheme,
    signature: Vec<u8>,
    keys: Vec<PKey<Public>>,
    progress: Digesting,
}

impl Verification {
    pub fn start(scheme: Scheme, signature: Vec<u8>, keys: Vec<PKey<Public>>) -> Result<Self> {
        let progress = match scheme {
            Scheme::Pkcs1(sha) | Scheme::Pss(sha) | Scheme::Ecdsa(sha, _) => {
                Digesting::Digest(Hasher::new(sha.digest())?)
            }
            Scheme::EdDsa => Digesting::EdDsa {
                ed25519: keys.iter().map(|key| start_ed25519(key, &signature)).collect(),
                for_ed448: keys.iter().any(|key| key.id() == Id::ED448).then(Vec::new),
            },
        };
        Ok(Self { scheme, signature, keys, progress })
    }

    pub fn update(&mut self, bytes: &[u8]) -> Result<()> {
        match &mut self.progress {
            Digesting::Digest(hasher) => hasher.update(bytes)?,
            Digesting::EdDsa { ed25519, for_ed448 } => {
                ed25519.iter_mut().flatten().for_each(|verifier| verifier.update(bytes));
                if let Some(message) = for_ed448 {
                    message.extend_from_slice(bytes);
                    if message.len() > MAX_ED448_MESSAGE {
                        return Err(Error::Limit("Ed448 is checked only up to 32 MiB".into()));
                    }
                }
            }
        }
        Ok(())
    }

    /// The index of the first key that made the signature.
    pub fn finish(self) -> Result<Option<usize>> {
        let Self { scheme, signature, keys, progress } = self;
        Ok(match progress {
            Digesting::Digest(mut hasher) => {
                let digest = hasher.finish()?;
                keys.iter()
                    .position(|key| verify(scheme, key, &digest, &signature).unwrap_or(false))
            }
            Digesting::EdDsa { ed25519, for_ed448 } => {
                keys.iter().zip(ed25519).position(|(key, verifier)| match (verifier, &for_ed448) {
                    (Some(verifier), _) => verifier.finalize_and_verify().is_ok(),
                    (None, Some(message)) if key.id() == Id::ED448 => {
                        Verifier::new_without_digest(key)
                            .and_then(|mut verifier| verifier.verify_oneshot(&signature, message))
                            .unwrap_or(false)
                    }
                    _ => false,
                })
            }
        })
    }
}

fn start_ed25519(key: &PKey<Public>, signature: &[u8]) -> Option<StreamVerifier> {
    let raw = (key.id() == Id::ED25519).then(|| key.raw_public_key())?.ok()?;
    let key = VerifyingKey::try_from(&raw[..]).ok().filter(|key| !key.is_weak())?;
    key.verify_stream(&signature.try_into().ok()?).ok()
}

fn verify(
    scheme: Scheme,
    key: &PKey<Public>,
    digest: &[u8],
    signature: &[u8],
) -> Result<bool, ErrorStack> {
    let (sha, padding) = match scheme {
        Scheme::Pkcs1(sha) => (sha, Padding::PKCS1),
        Scheme::Pss(sha) => (sha, Padding::PKCS1_PSS),
        Scheme::Ecdsa(_, curve) => return verify_ecdsa(key, curve, digest, signature),
        Scheme::EdDsa => return Ok(false),
    };
    let md: &MdRef = match sha {
        Sha::Sha256 => Md::sha256(),
        Sha::Sha384 => Md::sha384(),
        Sha::Sha512 => Md::sha512(),
    };
    let mut context = PkeyCtx::new(key)?;
    context.verify_init()?;
    context.set_rsa_padding(padding)?;
    context.set_signature_md(md)?;
    if padding == Padding::PKCS1_PSS {
        context.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)?;
    }
    context.verify(digest, signature)
}

/// JOSE writes the two numbers side by side, where OpenSSL would use DER.
fn verify_ecdsa(
    key: &PKey<Public>,
    curve: Nid,
    digest: &[u8],
    signature: &[u8],
) -> Result<bool, ErrorStack> {
    let key = key.ec_key()?;
    let half = key.group().degree().div_ceil(8) as usize;
    if key.group().curve_name() != Some(curve) || signature.len() != 2 * half {
        return Ok(false);
    }
    let (r, s) = signature.split_at(half);
    EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?
        .verify(digest, &key)
}
