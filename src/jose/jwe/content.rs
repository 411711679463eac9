//! Authenticates a ciphertext in one pass, and then decrypts it at any offset (RFC 7518, section 5).

use josekit::jwe::{JweContentEncryption, enc};
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use openssl::symm::{Cipher, Crypter, Mode};

use crate::blob::{Aes, Blob, Secret};
use crate::error::{Error, Result};

const GCM_TAG: usize = 16;

pub struct Sealed {
    pub ciphertext: Blob,
    /// The additional authenticated data.
    pub additional: String,
    pub iv: Vec<u8>,
    pub tag: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Construction {
    CbcHmac(MessageDigest),
    Gcm(Cipher),
}

#[derive(Clone, Copy)]
pub struct Encryption {
    pub josekit: &'static dyn JweContentEncryption,
    construction: Construction,
}

impl Encryption {
    pub fn named(name: &str) -> Result<Self> {
        use Construction::{CbcHmac, Gcm};
        let (josekit, construction): (&'static dyn JweContentEncryption, _) = match name {
            "A128CBC-HS256" => (&enc::A128CBC_HS256, CbcHmac(MessageDigest::sha256())),
            "A192CBC-HS384" => (&enc::A192CBC_HS384, CbcHmac(MessageDigest::sha384())),
            "A256CBC-HS512" => (&enc::A256CBC_HS512, CbcHmac(MessageDigest::sha512())),
            "A128GCM" => (&enc::A128GCM, Gcm(Cipher::aes_128_gcm())),
            "A192GCM" => (&enc::A192GCM, Gcm(Cipher::aes_192_gcm())),
            "A256GCM" => (&enc::A256GCM, Gcm(Cipher::aes_256_gcm())),
            _ => return Err(Error::Corrupt(format!("the encryption {name:?} is not supported"))),
        };
        Ok(Self { josekit, construction })
    }

    pub fn key_len(self) -> usize {
        self.josekit.key_len()
    }

    /// The plaintext, or `None` if the tag does not match.
    pub fn open(self, sealed: &Sealed, key: &Secret) -> Result<Option<Blob>> {
        match self.construction {
            Construction::CbcHmac(digest) => open_cbc(sealed, key, digest),
            Construction::Gcm(cipher) => open_gcm(sealed, key, cipher),
        }
    }
}

fn wrong_iv() -> Error {
    Error::corrupt("its iv has a wrong length")
}

fn open_cbc(sealed: &Sealed, key: &Secret, digest: MessageDigest) -> Result<Option<Blob>> {
    let iv: [u8; 16] = sealed.iv[..].try_into().map_err(|_| wrong_iv())?;
    let (mac_key, aes_key) = key.split_at(key.len() / 2);
    let mac_key = PKey::hmac(mac_key)?;
    let mut mac = Signer::new(digest, &mac_key)?;
    mac.update(sealed.additional.as_bytes())?;
    mac.update(&iv)?;
    let ciphertext = sealed.ciphertext.pinned(|bytes| Ok(mac.update(bytes)?))?;
    mac.update(&(sealed.additional.len() as u64 * 8).to_be_bytes())?;
    let tag = &mac.sign_to_vec()?[..aes_key.len()];
    if tag.len() != sealed.tag.len() || !openssl::memcmp::eq(tag, &sealed.tag) {
        return Ok(None);
    }
    ciphertext.aes_decrypted(Aes::Cbc { iv }, Secret::new(aes_key.to_vec())).map(Some)
}

fn open_gcm(sealed: &Sealed, key: &Secret, cipher: Cipher) -> Result<Option<Blob>> {
    let iv: [u8; 12] = sealed.iv[..].try_into().map_err(|_| wrong_iv())?;
    // OpenSSL would accept a shortened tag, which is easy to guess.
    if sealed.tag.len() != GCM_TAG {
        return Ok(None);
    }
    let mut crypter = Crypter::new(cipher, Mode::Decrypt, key, Some(&iv))?;
    crypter.aad_update(sealed.additional.as_bytes())?;
    let mut discarded = Secret::new(vec![0; 32 << 10]);
    let ciphertext = sealed.ciphertext.pinned(|bytes| {
        let mut pieces = bytes.chunks(discarded.len() / 2);
        Ok(pieces.try_for_each(|piece| crypter.update(piece, &mut discarded).map(drop))?)
    })?;
    crypter.set_tag(&sealed.tag)?;
    if crypter.finalize(&mut discarded).is_err() {
        return Ok(None);
    }
    // GCM encrypts in counter mode, from 2: counter 1 masks the tag.
    let nonce = iv.iter().fold(0, |nonce, &byte| nonce << 8 | u128::from(byte));
    ciphertext.aes_decrypted(Aes::Ctr { first: nonce << 32 | 2 }, key.clone()).map(Some)
}
