//! Signed vCons, made by josekit.

use josekit::jwk::KeyPair;
use josekit::jwk::alg::ec::EcKeyPair;
use josekit::jws::{self, JwsHeader, JwsHeaderSet, JwsSigner};
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::x509::extension::{BasicConstraints, KeyUsage};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;
use crate::identity::{Identity, ec, p256, pem, rsa};

/// The general form, with a signature by each. The first carries `chain` after its certificate.
pub fn sign(payload: impl AsRef<[u8]>, signers: &[&Identity], chain: &[&Identity]) -> Value {
    let prepare = |identity: &&Identity| {
        let mut header = JwsHeaderSet::new();
        let x5c: Vec<String> =
            std::iter::once(identity).chain(chain).map(|one| one.x5c()).collect();
        header.set_claim("x5c", Some(x5c.into()), false).unwrap();
        (header, jws::ES256.signer_from_pem(pem(&identity.key)).unwrap())
    };
    let prepared: Vec<_> = signers.iter().map(prepare).collect();
    let signers: Vec<_> =
        prepared.iter().map(|(header, signer)| (header, signer as &dyn JwsSigner)).collect();
    serde_json::from_str(&jws::serialize_general_json(payload.as_ref(), &signers).unwrap()).unwrap()
}

fn payload() -> String {
    call(1, inline(&wav(700_000)))
}

#[track_caller]
fn assert_opens(envelope: impl ToString, options: Words, signature: &str) {
    let mount = Mount::of(envelope.to_string(), options);
    assert_eq!(json(mount.join(id(1)).join("status.json"))["signature"], signature);
    assert_holds(mount.folder().join("dialog/0.wav"), &wav(700_000));
}

#[test]
fn every_algorithm_verifies_and_catches_a_change() {
    let (rsa, curves) = (rsa(), [p256(), ec(Nid::SECP384R1), ec(Nid::SECP521R1)]);
    let mut signers: Vec<(Box<dyn JwsSigner>, _)> = Vec::new();
    for algorithm in [jws::RS256, jws::RS384, jws::RS512] {
        signers.push((Box::new(algorithm.signer_from_pem(pem(&rsa)).unwrap()), rsa.clone()));
    }
    for algorithm in [jws::PS256, jws::PS384, jws::PS512] {
        let signer = algorithm.signer_from_der(rsa.rsa().unwrap().private_key_to_der().unwrap());
        signers.push((Box::new(signer.unwrap()), rsa.clone()));
    }
    for (algorithm, key) in [jws::ES256, jws::ES384, jws::ES512].into_iter().zip(curves) {
        signers.push((Box::new(algorithm.signer_from_pem(pem(&key)).unwrap()), key));
    }
    for key in [PKey::generate_ed25519().unwrap(), PKey::generate_ed448().unwrap()] {
        signers.push((Box::new(jws::EdDSA.signer_from_pem(pem(&key)).unwrap()), key));
    }
    for (signer, key) in signers {
        let mut header = JwsHeader::new();
        header.set_claim("x5c", Some(json!([Identity::new("pbx", key, None).x5c()]))).unwrap();
        let compact = jws::serialize_compact(payload().as_bytes(), &header, &*signer).unwrap();
        assert_opens(&compact, &[], "valid");
        let forged =
            compact.replace(&base64(payload()), &base64(payload().replace("Agent", "Other")));
        assert_withheld(&Mount::of(forged, &[]).folder(), "signature-invalid");
    }
}

#[test]
fn flattened_gzipped_and_nested_forms_open() {
    let pbx = Identity::new("pbx", p256(), None);
    let general = sign(gzip(payload()), &[&pbx], &[]);
    assert_opens(
        merged(json!({"payload": general["payload"]}), general["signatures"][0].clone()),
        &[],
        "valid",
    );
    let nested = |depth| {
        (0..depth).fold(vcon(1, json!({})), |inner, _| sign(inner, &[&pbx], &[]).to_string())
    };
    assert_eq!(codes(&Mount::of(nested(8), &[]).folder()), [""; 0]);
    assert_withheld(&Mount::of(nested(9), &[]).folder(), "limit");
}

#[test]
fn a_ca_a_certificate_or_a_key_in_any_form_gives_trust() {
    let (root, files) = (Identity::new("root", p256(), None), Dir::new());
    let pbx = Identity::new("pbx", p256(), Some(&root));
    let jwk = EcKeyPair::from_pem(pem(&pbx.key), None).unwrap().to_jwk_public_key().to_string();
    let several =
        [Identity::new("other", p256(), None).certificate_pem(), root.certificate_pem()].concat();
    let signed = sign(payload(), &[&pbx], &[]);
    for anchor in [
        several,
        pbx.certificate.to_der().unwrap(),
        pbx.key.public_key_to_pem().unwrap(),
        pbx.key.public_key_to_der().unwrap(),
        format!(r#"{{"keys": [{jwk}]}}"#).into(),
        jwk.into(),
    ] {
        assert_opens(
            &signed,
            &[&"--trust", &files.put("anchor", anchor), &"--require-trusted"],
            "trusted",
        );
    }
    vconfs(&[&"ls", &"--trust", &files.put("anchor", "nothing"), &files])
        .failed(1, "anchor: it has no certificate");
}

#[test]
fn a_chain_counts_unless_it_had_expired_before_created_at() {
    let (root, files) = (Identity::new("root", p256(), None), Dir::new());
    let trust: Words = &[&"--trust", &files.put("root", root.certificate_pem())];
    for (expiry, signature) in [
        ("20250519000000Z", "trusted"),
        ("20250517000000Z", "valid"),
        ("99991231235959Z", "trusted"),
    ] {
        assert_opens(
            sign(payload(), &[&Identity::expiring("pbx", p256(), Some(&root), expiry)], &[]),
            trust,
            signature,
        );
    }
    let leaf = Identity::new("pbx", p256(), Some(&root));
    assert_opens(
        sign(payload(), &[&Identity::new("under a leaf", p256(), Some(&leaf))], &[&leaf]),
        trust,
        "valid",
    );
}

#[test]
fn one_invalid_signature_decides_and_else_the_best() {
    let ([one, two], files) =
        (["one", "two"].map(|name| Identity::new(name, p256(), None)), Dir::new());
    let trust: Words = &[&"--trust", &files.put("two", two.certificate_pem())];
    let mut signed = sign(payload(), &[&one, &two], &[]);
    assert_opens(&signed, trust, "trusted");
    signed["signatures"][0]["signature"] = signed["signatures"][1]["signature"].clone();
    assert_withheld(&Mount::of(signed.to_string(), trust).folder(), "signature-invalid");
    assert_opens(&signed, &[&"--verify", &"warn"], "invalid");
    assert_opens(&signed, &[&"--verify", &"off"], "unchecked");
}

#[test]
fn stripped_and_cut_envelopes_are_withheld() {
    let signed = sign(payload(), &[&Identity::new("pbx", p256(), None)], &[]);
    for stripped in
        [merged(signed.clone(), json!({"signatures": []})), json!({"payload": signed["payload"]})]
    {
        assert_withheld(&Mount::of(stripped.to_string(), &[]).folder(), "signature-invalid");
    }
    assert_withheld(&Mount::of(&signed.to_string()[..5000], &[]).folder(), "unparsable");
    assert_withheld(&Mount::of(payload(), &[&"--require-trusted"]).folder(), "untrusted");
}

const PAST: &str = "20200101000000Z";
const FUTURE: &str = "20990101000000Z";

#[test]
fn a_renewed_authority_counts_in_either_order_and_amid_any_text() {
    let (key, files) = (p256(), Dir::new());
    let [old, new] =
        [PAST, FUTURE].map(|expiry| Identity::expiring("root", key.clone(), None, expiry));
    let namesake = Identity::new("root", p256(), None).certificate_pem();
    let signed = sign(payload(), &[&Identity::new("pbx", p256(), Some(&new))], &[]);
    let (old_pem, new_pem) = (old.certificate_pem(), new.certificate_pem());
    let indented = String::from_utf8_lossy(&new_pem).replace('\n', "\r\n  ").into_bytes();
    let commented =
        format!("# {}\n", String::from_utf8_lossy(&new_pem).replace('\n', "\n# ")).into_bytes();
    for (anchors, signature) in [
        ([&old_pem[..], &new_pem], "trusted"),
        ([&new_pem, &old_pem], "trusted"),
        ([&namesake, &new_pem], "trusted"),
        ([b"Our CA\n------\n-----BEGIN here\n", &indented], "trusted"),
        ([b"From -----BEGIN CERTIFICATE----- to -----END CERTIFICATE-----\n", &new_pem], "trusted"),
        ([&commented, &old_pem], "valid"),
        ([&old_pem, &namesake], "valid"),
    ] {
        assert_opens(&signed, &[&"--trust", &files.put("ca", anchors.concat())], signature);
    }
    let damaged = [&old_pem[..], &new_pem[..40], &new_pem[48..]].concat();
    vconfs(&[&"ls", &"--trust", &files.put("ca", damaged), &files]).failed(1, "block 2");
    let endless = [&new_pem[..new_pem.len() - 26], &old_pem].concat();
    vconfs(&[&"ls", &"--trust", &files.put("ca", endless), &files]).failed(1, "block 1");

    let (key, is_a_ca) = (p256(), || BasicConstraints::new().critical().ca().build().ok());
    let [first, second] = [PAST, FUTURE]
        .map(|expiry| Identity::with("middle", key.clone(), Some(&new), expiry, is_a_ca()));
    let pbx = Identity::new("pbx", p256(), Some(&second));
    for carried in [[&first, &second], [&second, &first]] {
        assert_opens(
            sign(payload(), &[&pbx], &carried),
            &[&"--trust", &files.put("ca", &new_pem)],
            "trusted",
        );
    }
}

#[test]
fn a_key_that_may_not_sign_is_not_trusted() {
    let (root, files) = (Identity::new("root", p256(), None), Dir::new());
    for (usage, signature) in [
        (KeyUsage::new().digital_signature().build(), "trusted"),
        (KeyUsage::new().non_repudiation().build(), "trusted"),
        (KeyUsage::new().key_encipherment().build(), "valid"),
    ] {
        let pbx = Identity::with("pbx", p256(), Some(&root), FUTURE, usage.ok());
        for anchor in [&root, &pbx] {
            let trust: Words = &[&"--trust", &files.put("ca", anchor.certificate_pem())];
            assert_opens(sign(payload(), &[&pbx], &[]), trust, signature);
        }
    }
}
