//! Whether `--trust` vouches for a signer, and until when.
//!
//! OpenSSL takes the first issuer that fits and never goes back, so an old certificate of a renewed
//! CA would hide the new one. Each chain is therefore put together here, and OpenSSL checks it alone.

use std::path::PathBuf;

use anyhow::Context;
use jiff::Timestamp;
use openssl::asn1::Asn1Time;
use openssl::error::ErrorStack;
use openssl::pkey::{PKeyRef, Public};
use openssl::stack::Stack;
use openssl::x509::store::{X509Store, X509StoreBuilder};
use openssl::x509::verify::X509VerifyFlags;
use openssl::x509::{X509, X509KeyUsage, X509Ref, X509StoreContext, X509VerifyResult};

use super::anchors::{self, Anchor};
use crate::hashing::stable_hash;

/// A signer chooses its own certificates, and could make the chains among them countless.
const MAX_CHAINS: usize = 64;

#[derive(Default)]
pub struct Trust {
    pub(super) anchors: Vec<Anchor>,
    /// Each certificate, with a store that holds only it.
    authorities: Vec<(X509, X509Store)>,
}

impl Trust {
    pub fn load(paths: &[PathBuf]) -> anyhow::Result<Self> {
        let mut all = Vec::new();
        for path in paths {
            all.extend(anchors::read(path).with_context(|| path.display().to_string())?);
        }
        let certificates = all.iter().filter_map(|anchor| anchor.certificate.as_ref());
        let authorities = certificates.map(|one| Ok((one.clone(), store_of(one)?)));
        Ok(Self { authorities: authorities.collect::<Result<_, ErrorStack>>()?, anchors: all })
    }

    /// Equal for the same keys and certificates.
    pub fn fingerprint(&self) -> u64 {
        let der = |one: &Anchor| {
            (
                one.key.public_key_to_der().ok(),
                one.certificate.as_ref().map(|own| own.to_der().ok()),
                one.key_id.clone(),
            )
        };
        stable_hash(Vec::from_iter(self.anchors.iter().map(der)))
    }

    /// Until when an anchor with this very key vouches for it. A bare key never expires.
    pub(super) fn pins_until(&self, key: &PKeyRef<Public>) -> Option<Timestamp> {
        let until = |anchor: &Anchor| match &anchor.certificate {
            Some(certificate) => may_sign(certificate).then(|| expiry(certificate)),
            None => Some(Timestamp::MAX),
        };
        self.anchors.iter().filter(|anchor| anchor.key.public_eq(key)).filter_map(until).max()
    }

    /// The same for the first certificate of `carried`, by a pin or by the best chain.
    pub(super) fn vouches_until(&self, carried: &[X509]) -> Option<Timestamp> {
        let (leaf, intermediates) = carried.split_first()?;
        let mut best = self.pins_until(&*leaf.public_key().ok()?);
        let mut chains: Vec<Vec<&X509>> = may_sign(leaf).then(|| vec![leaf]).into_iter().collect();
        for next in 0..MAX_CHAINS {
            let Some(chain) = chains.get(next).cloned() else { break };
            let issued = |issuer: &X509| {
                chain.last().is_some_and(|top| issuer.issued(top) == X509VerifyResult::OK)
            };
            let stores = self.authorities.iter().filter(|(authority, _)| issued(authority));
            best = best.max(stores.filter_map(|(_, store)| validate(&chain, store)).max());
            let issuers = intermediates.iter().filter(|one| issued(one) && !chain.contains(one));
            chains.extend(issuers.take(MAX_CHAINS).map(|issuer| [&chain[..], &[issuer]].concat()));
        }
        best
    }
}

/// With no key usage, a certificate is for any.
fn may_sign(certificate: &X509Ref) -> bool {
    let signing = X509KeyUsage::DIGITAL_SIGNATURE | X509KeyUsage::NON_REPUDIATION;
    certificate.key_usage().is_none_or(|usage| usage.intersects(signing))
}

/// The first expiry in the chain, if that leads to the anchor in `store`.
fn validate(chain: &[&X509], store: &X509Store) -> Option<Timestamp> {
    let ((leaf, intermediates), mut untrusted) = (chain.split_first()?, Stack::new().ok()?);
    intermediates.iter().try_for_each(|&one| untrusted.push(one.clone())).ok()?;
    let validated = X509StoreContext::new().ok()?.init(store, leaf, &untrusted, |context| {
        let chain = context.verify_cert()?.then(|| context.chain()).flatten();
        Ok(chain.and_then(|chain| chain.iter().map(expiry).min()))
    });
    validated.ok()?
}

fn store_of(anchor: &X509) -> Result<X509Store, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    store.add_cert(anchor.clone())?;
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
