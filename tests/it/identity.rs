//! Keys and certificates, made afresh for each test.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::asn1::Asn1Time;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::extension::{BasicConstraints, SubjectAlternativeName};
use openssl::x509::{X509, X509Extension, X509Name};

pub fn rsa() -> PKey<Private> {
    PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap()
}

pub fn ec(curve: Nid) -> PKey<Private> {
    PKey::from_ec_key(EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap()).unwrap()
}

pub fn p256() -> PKey<Private> {
    ec(Nid::X9_62_PRIME256V1)
}

pub fn pem(key: &PKey<Private>) -> Vec<u8> {
    key.private_key_to_pem_pkcs8().unwrap()
}

pub struct Identity {
    pub key: PKey<Private>,
    pub certificate: X509,
}

impl Identity {
    /// With no issuer it signs itself, and is a CA.
    pub fn new(name: &str, key: PKey<Private>, issuer: Option<&Self>) -> Self {
        Self::expiring(name, key, issuer, "20990101000000Z")
    }

    pub fn expiring(name: &str, key: PKey<Private>, issuer: Option<&Self>, expiry: &str) -> Self {
        Self::with(name, key, issuer, expiry, None)
    }

    /// `extension` takes the place of the usual one.
    pub fn with(
        name: &str,
        key: PKey<Private>,
        issuer: Option<&Self>,
        expiry: &str,
        extension: Option<X509Extension>,
    ) -> Self {
        let mut subject = X509Name::builder().unwrap();
        subject.append_entry_by_text("CN", name).unwrap();
        let (subject, mut builder) = (subject.build(), X509::builder().unwrap());
        builder.set_version(2).unwrap();
        builder.set_subject_name(&subject).unwrap();
        builder
            .set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))
            .unwrap();
        builder.set_pubkey(&key).unwrap();
        builder.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
        builder.set_not_after(&Asn1Time::from_str(expiry).unwrap()).unwrap();
        let extension = match issuer {
            _ if let Some(extension) = extension => Ok(extension),
            None => BasicConstraints::new().critical().ca().build(),
            Some(_) => {
                SubjectAlternativeName::new().dns(name).build(&builder.x509v3_context(None, None))
            }
        };
        builder.append_extension(extension.unwrap()).unwrap();
        let signer = issuer.map_or(&key, |issuer| &issuer.key);
        let is_edwards = [Id::ED25519, Id::ED448].contains(&signer.id());
        builder
            .sign(signer, if is_edwards { MessageDigest::null() } else { MessageDigest::sha256() })
            .unwrap();
        Self { key, certificate: builder.build() }
    }

    pub fn x5c(&self) -> String {
        STANDARD.encode(self.certificate.to_der().unwrap())
    }

    pub fn certificate_pem(&self) -> Vec<u8> {
        self.certificate.to_pem().unwrap()
    }
}
