//! From a recipient's key to the key of the content (RFC 7518, section 4).

use josekit::jwe::{self, JweDecrypter, JweHeader};
use openssl::aes::{AesKey, unwrap_key};

use super::content::Encryption;
use crate::blob::Secret;
use crate::error::{Error, Result};
use crate::jose::header::Header;
use crate::jose::keys::{KeyMaterial, Keyring};

enum Management {
    Rsa(jwe::alg::rsaes::RsaesJweAlgorithm),
    Ecdh(jwe::alg::ecdh_es::EcdhEsJweAlgorithm),
    AesWrap { key_len: usize },
    Direct,
}

impl Management {
    fn named(name: &str) -> Result<Self> {
        Ok(match name {
            "RSA-OAEP" => Self::Rsa(jwe::RSA_OAEP),
            "RSA-OAEP-256" => Self::Rsa(jwe::RSA_OAEP_256),
            "ECDH-ES" => Self::Ecdh(jwe::ECDH_ES),
            "ECDH-ES+A128KW" => Self::Ecdh(jwe::ECDH_ES_A128KW),
            "ECDH-ES+A192KW" => Self::Ecdh(jwe::ECDH_ES_A192KW),
            "ECDH-ES+A256KW" => Self::Ecdh(jwe::ECDH_ES_A256KW),
            "A128KW" => Self::AesWrap { key_len: 16 },
            "A192KW" => Self::AesWrap { key_len: 24 },
            "A256KW" => Self::AesWrap { key_len: 32 },
            "dir" => Self::Direct,
            "RSA1_5" => {
                let cause = "RSA1_5 is refused, as its padding can leak the key; ask for RSA-OAEP";
                return Err(Error::corrupt(cause));
            }
            _ => return Err(Error::Corrupt(format!("the algorithm {name:?} is not supported"))),
        })
    }
}

/// What each key that fits makes of `wrapped`. Only the tag tells whether that is right.
pub fn content_keys(
    header: &Header,
    wrapped: &[u8],
    encryption: Encryption,
    keys: &Keyring,
) -> Result<Vec<Secret>> {
    let management = Management::named(header.text("alg").unwrap_or_default())?;
    let header = JweHeader::from_map(header.parameters.clone())
        .map_err(|error| Error::Corrupt(format!("its header is malformed: {error}")))?;
    let by_josekit = |decrypter: &dyn JweDecrypter| {
        let wrapped = Some(wrapped).filter(|wrapped| !wrapped.is_empty());
        let key = decrypter.decrypt(wrapped, encryption.josekit, &header).ok()?;
        Some(Secret::new(key.into_owned()))
    };
    let unwrap = |key: &KeyMaterial| match (&management, key) {
        (Management::Rsa(algorithm), KeyMaterial::Private(key)) => {
            let der = Secret::new(key.private_key_to_pkcs8().ok()?);
            by_josekit(&algorithm.decrypter_from_der(&der).ok()?)
        }
        (Management::Ecdh(algorithm), KeyMaterial::Private(key)) => {
            let der = Secret::new(key.private_key_to_pkcs8().ok()?);
            by_josekit(&algorithm.decrypter_from_der(&der).ok()?)
        }
        // josekit would leave copies of a symmetric key that nobody wipes.
        (Management::AesWrap { key_len }, KeyMaterial::Symmetric(key)) if key.len() == *key_len => {
            let mut unwrapped = Secret::new(vec![0; encryption.key_len()]);
            let fits = wrapped.len() == unwrapped.len() + 8;
            let key = AesKey::new_decrypt(key).ok().filter(|_| fits)?;
            unwrap_key(&key, None, &mut unwrapped, wrapped).ok().map(|_| unwrapped)
        }
        (Management::Direct, KeyMaterial::Symmetric(key)) => Some(key.clone()),
        _ => None,
    };
    Ok(keys.0.iter().filter_map(unwrap).filter(|key| key.len() == encryption.key_len()).collect())
}
