//! Encrypted vCons, made by josekit, and bundles with a password.

use josekit::jwe::{self, JweEncrypter, JweHeader, JweHeaderSet};
use josekit::jwk::KeyPair;
use josekit::jwk::alg::rsa::RsaKeyPair;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::symm::Cipher;
use serde_json::{Value, json};
use zip::unstable::write::FileOptionsExt;
use zip::write::SimpleFileOptions;

use crate::fixtures::*;
use crate::harness::*;
use crate::identity::{Identity, ec, p256, pem, rsa};
use crate::signed::sign;

const SIZE: usize = 700_000;

fn plain() -> String {
    call(1, inline(&wav(SIZE)))
}

fn symmetric(len: usize) -> (Vec<u8>, Vec<u8>) {
    let mut key = vec![0; len];
    openssl::rand::rand_bytes(&mut key).unwrap();
    (json!({"kty": "oct", "k": base64(&key)}).to_string().into(), key)
}

fn compact(plain: &str, encryption: &str, encrypter: &dyn JweEncrypter) -> String {
    let mut header = JweHeader::new();
    header.set_content_encryption(encryption);
    jwe::serialize_compact(plain.as_bytes(), &header, encrypter).unwrap()
}

/// The general form: deflated, with additional data.
fn general(plain: &str, encryption: &str, encrypters: &[&dyn JweEncrypter]) -> Value {
    let mut header = JweHeaderSet::new();
    header.set_content_encryption(encryption, true);
    header.set_compression("DEF");
    header.set_claim("uuid", Some(id(1).into()), false).unwrap();
    let recipients: Vec<_> = encrypters.iter().map(|&encrypter| (None, encrypter)).collect();
    let sealed =
        jwe::serialize_general_json(plain.as_bytes(), Some(&header), &recipients, Some(b"more"));
    serde_json::from_str(&sealed.unwrap()).unwrap()
}

fn mount_with(sealed: impl ToString, key: &[u8]) -> Mount {
    Mount::of(sealed.to_string(), &[&"--key", &Dir::with("key", key).join("key")])
}

#[track_caller]
fn assert_opens(sealed: impl ToString, key: &[u8]) {
    assert_holds(mount_with(sealed, key).join(id(1)).join("dialog/0.wav"), &wav(SIZE));
}

#[test]
fn every_way_to_wrap_a_key_opens() {
    let key = rsa();
    for algorithm in [jwe::RSA_OAEP, jwe::RSA_OAEP_256] {
        let encrypter = algorithm.encrypter_from_pem(key.public_key_to_pem().unwrap()).unwrap();
        assert_opens(compact(&plain(), "A256GCM", &encrypter), &pem(&key));
    }
    let agreements = [jwe::ECDH_ES, jwe::ECDH_ES_A128KW, jwe::ECDH_ES_A192KW, jwe::ECDH_ES_A256KW];
    let curves = [p256(), ec(Nid::SECP384R1), ec(Nid::SECP521R1), PKey::generate_x25519().unwrap()];
    for (algorithm, key) in agreements.into_iter().zip(curves) {
        let encrypter = algorithm.encrypter_from_pem(key.public_key_to_pem().unwrap()).unwrap();
        assert_opens(compact(&plain(), "A128CBC-HS256", &encrypter), &pem(&key));
    }
    for (algorithm, len) in [(jwe::A128KW, 16), (jwe::A192KW, 24), (jwe::A256KW, 32)] {
        let (jwk, key) = symmetric(len);
        assert_opens(
            compact(&plain(), "A192GCM", &algorithm.encrypter_from_bytes(key).unwrap()),
            &jwk,
        );
    }
}

#[test]
fn every_cipher_opens_and_catches_a_change() {
    let ciphers = [
        ("A128CBC-HS256", 32),
        ("A192CBC-HS384", 48),
        ("A256CBC-HS512", 64),
        ("A128GCM", 16),
        ("A192GCM", 24),
        ("A256GCM", 32),
    ];
    for (encryption, len) in ciphers {
        let (jwk, key) = symmetric(len);
        let sealed = compact(&plain(), encryption, &jwe::Dir.encrypter_from_bytes(key).unwrap());
        assert_opens(&sealed, &jwk);
        let swapped = format!("{}{}{}", &sealed[..9000], &sealed[9100..9200], &sealed[9100..]);
        let short_tag = &sealed[..sealed.rfind('.').unwrap() + 9];
        for changed in [&swapped, short_tag] {
            assert_withheld(&mount_with(changed, &jwk).folder(), "decrypt-failed");
        }
    }
}

#[test]
fn any_recipient_opens_a_signed_and_deflated_vcon() {
    let ((jwk, wrapping), key) = (symmetric(32), rsa());
    let first = jwe::A256KW.encrypter_from_bytes(wrapping).unwrap();
    let second = jwe::RSA_OAEP.encrypter_from_pem(key.public_key_to_pem().unwrap()).unwrap();
    let signed = sign(plain(), &[&Identity::new("pbx", p256(), None)], &[]).to_string();
    let sealed = general(&signed, "A256CBC-HS512", &[&first, &second]);
    assert_opens(&sealed, &jwk);
    assert_opens(
        &sealed,
        RsaKeyPair::from_pem(pem(&key)).unwrap().to_jwk_key_pair().to_string().as_bytes(),
    );
    assert_opens(
        sealed.to_string().replace("ciphertext", "cyphertext"),
        &key.private_key_to_der().unwrap(),
    );
    assert_withheld(&mount_with(&sealed, &pem(&rsa())).join(id(1)), "locked");
    assert_withheld(
        &mount_with(merged(sealed, json!({"aad": base64("other")})), &jwk).join(id(1)),
        "decrypt-failed",
    );
}

#[test]
fn a_deflate_bomb_meets_the_limit() {
    let (jwk, key) = symmetric(16);
    let bomb = vcon(1, json!({"subject": "a".repeat(70 << 20)}));
    let sealed = general(&bomb, "A128GCM", &[&jwe::A128KW.encrypter_from_bytes(key).unwrap()]);
    assert_withheld(&mount_with(sealed, &jwk).folder(), "limit");
}

#[test]
fn rsa1_5_is_refused_by_name() {
    let key = rsa();
    #[allow(deprecated)]
    let encrypter = jwe::RSA1_5.encrypter_from_pem(key.public_key_to_pem().unwrap()).unwrap();
    let mount = mount_with(compact(&plain(), "A128GCM", &encrypter), &pem(&key));
    assert!(assert_withheld(&mount.folder(), "decrypt-failed").contains("RSA1_5"));
}

#[test]
fn a_key_with_a_passphrase_needs_the_password_file() {
    let (key, files) = (p256(), Dir::new());
    let encrypter = jwe::ECDH_ES.encrypter_from_pem(key.public_key_to_pem().unwrap()).unwrap();
    let source = files.put("a.vcon", compact(&plain(), "A128GCM", &encrypter));
    let cipher = Cipher::aes_128_cbc();
    for locked in [
        key.private_key_to_pem_pkcs8_passphrase(cipher, b"right"),
        key.private_key_to_pkcs8_passphrase(cipher, b"right"),
    ] {
        let (key, right) = (files.put("key", locked.unwrap()), files.put("right", "right\r\nmore"));
        vconfs(&[&"ls", &"--key", &key, &source]).failed(1, "give it with --password-file");
        vconfs(&[&"ls", &"--key", &key, &"--password-file", &files.put("wrong", "wrong"), &source])
            .failed(1, "is wrong");
        assert!(
            vconfs(&[&"ls", &"--key", &key, &"--password-file", &right, &source])
                .succeeded()
                .contains("Zoë")
        );
    }
}

#[test]
fn bundles_open_with_their_password() {
    let (sound, files, plain) = (wav(1_300_000), Dir::new(), SimpleFileOptions::default());
    let entries = entries(&[&call(1, external(&sound))], &[&sound]);
    for options in [
        plain.with_aes_encryption(zip::AesMode::Aes128, "right"),
        plain
            .with_aes_encryption(zip::AesMode::Aes256, "right")
            .compression_method(zip::CompressionMethod::Stored),
        plain.with_deprecated_encryption(b"right").unwrap(),
    ] {
        let source = files.put("a.vconz", zipped_with(&entries, options));
        let mount = Mount::new(&[&"--password-file", &files.put("right", "right\n"), &source]);
        assert_holds(mount.folder().join("dialog/0.wav"), &sound);
        vconfs(&[&"ls", &source]).failed(1, "it has a password");
        vconfs(&[&"ls", &"--password-file", &files.put("wrong", "wrong"), &source])
            .failed(1, "password is wrong");
    }
}

#[test]
fn an_rsa_key_opens_without_its_primes_and_among_other_keys() {
    let key = rsa();
    let encrypter = jwe::RSA_OAEP.encrypter_from_pem(key.public_key_to_pem().unwrap()).unwrap();
    let (sealed, parts) = (compact(&plain(), "A256GCM", &encrypter), key.rsa().unwrap());
    let [n, e, d] = [parts.n(), parts.e(), parts.d()].map(|number| base64(number.to_vec()));
    assert_opens(&sealed, json!({"kty": "RSA", "n": n, "e": e, "d": d}).to_string().as_bytes());
    assert_opens(&sealed, &[b"Old\n-----\n", &pem(&p256())[..], b"New\n", &pem(&key)].concat());
    let wrong = Dir::with("key", json!({"kty": "RSA", "n": n, "e": e, "d": n}).to_string());
    vconfs(&[&"ls", &"--key", &wrong.join("key"), &wrong]).failed(1, "no private or symmetric key");
}
