//! One entry of a ZIP: where its bytes are, and how to decrypt and inflate them.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use openssl::hash::MessageDigest;
use rawzip::ZipFileHeaderRecord;
use serde::{Deserialize, Serialize};

use crate::blob::{Aes, Blob, Checks, Key, Mac, Secret, Verified};
use crate::error::{Error, Result};
use crate::work::pace;

const LOCAL_HEADER: u64 = 30;
const STORED: u16 = 0;
const DEFLATED: u16 = 8;
const DEFLATED_64: u16 = 9;
const AES_FIELD: u16 = 0x9901;

/// Bytes that have not been checked yet, with the CRC that they must have.
#[derive(Clone)]
pub struct Stored {
    unchecked: Blob,
    crc: Option<u32>,
    /// Whether nothing below would notice a change.
    needs_a_pass: bool,
}

impl Stored {
    /// For a blob that guards itself.
    pub fn plain(blob: Blob) -> Self {
        Self { unchecked: blob, crc: None, needs_a_pass: false }
    }

    /// Equal for the same bytes of the same version of a file.
    pub fn key(&self) -> Key {
        self.unchecked.key()
    }

    pub fn checked(self) -> Blob {
        if self.needs_a_pass {
            self.unchecked.verified(Checks { crc: self.crc, ..Checks::default() })
        } else {
            self.unchecked
        }
    }

    /// Adds the CRC to `checks`, so that one pass makes them all.
    pub fn checked_with(self, checks: Checks) -> Verified {
        Verified::new(&self.unchecked, Checks { crc: self.crc, ..checks })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Cipher {
    None,
    ZipCrypto,
    /// WinZip's. Its second version leaves the CRC out.
    Aes {
        key_len: u8,
        has_crc: bool,
    },
    Unsupported,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Entry {
    /// Of its local header. No two entries share one.
    pub offset: u64,
    compressed: u64,
    pub size: u64,
    crc: u32,
    modified: u32,
    method: u16,
    cipher: Cipher,
}

impl Entry {
    pub(super) fn of(record: &ZipFileHeaderRecord<'_>, offset: u64) -> Self {
        let mut method = record.compression_method().as_u16();
        let mut fields = record.extra_fields();
        let cipher = match record.flags() {
            flags if !flags.is_encrypted() => Cipher::None,
            flags if flags.has_strong_encryption() => Cipher::Unsupported,
            _ => match fields.find(|(id, _)| id.as_u16() == AES_FIELD) {
                None => Cipher::ZipCrypto,
                Some((_, &[version, _, _, _, strength @ 1..=3, low, high])) => {
                    method = u16::from_le_bytes([low, high]);
                    Cipher::Aes { key_len: 8 + 8 * strength, has_crc: version == 1 }
                }
                Some(_) => Cipher::Unsupported,
            },
        };
        Self {
            offset,
            compressed: record.compressed_size_hint(),
            size: record.uncompressed_size_hint(),
            crc: record.crc32(),
            modified: unix_seconds(record).unwrap_or(0),
            method,
            cipher,
        }
    }

    pub fn modified(&self) -> Timestamp {
        Timestamp::from_second(self.modified.into()).unwrap_or_default()
    }

    pub fn is_encrypted(&self) -> bool {
        self.cipher != Cipher::None
    }

    /// Its local header's name and extra field would add to this.
    pub(super) fn least_end(&self) -> u64 {
        self.offset.saturating_add(LOCAL_HEADER).saturating_add(self.compressed)
    }

    pub fn content(self, file: &Blob, password: Option<&Secret>) -> Stored {
        let password = password.filter(|_| self.is_encrypted()).cloned();
        let key = file.key().numbered("entry", self.offset);
        let unchecked =
            file.deferred(key, self.size, move |file| self.open(file, password.as_ref()));
        let has_crc = !matches!(self.cipher, Cipher::Aes { has_crc: false, .. });
        Stored { unchecked, crc: has_crc.then_some(self.crc), needs_a_pass: true }
    }

    fn open(&self, file: &Blob, password: Option<&Secret>) -> Result<Blob> {
        let header = file.slice(self.offset, LOCAL_HEADER).read(0, LOCAL_HEADER as usize)?;
        let [b'P', b'K', 3, 4, .., name_low, name_high, extra_low, extra_high] = header[..] else {
            return Err(Error::corrupt("its ZIP header is damaged"));
        };
        let variable = [[name_low, name_high], [extra_low, extra_high]].map(u16::from_le_bytes);
        let header_len = LOCAL_HEADER + u64::from(variable[0]) + u64::from(variable[1]);
        let data = file.slice(self.offset.saturating_add(header_len), self.compressed);
        let data = match (self.cipher, password) {
            (Cipher::None, _) => data,
            (Cipher::ZipCrypto, Some(password)) => {
                data.zipcrypto_decrypted(password).slice(12, self.compressed.saturating_sub(12))
            }
            (Cipher::Aes { key_len, .. }, Some(password)) => {
                aes_decrypted(&data, key_len.into(), password)?
            }
            _ => return Err(Error::corrupt("it is encrypted in a way that vconfs cannot open")),
        };
        match self.method {
            DEFLATED => Ok(data.inflated(Some(self.size))),
            DEFLATED_64 => Ok(data.inflated64(self.size)),
            STORED if data.size()? == self.size => Ok(data),
            STORED => {
                Err(Error::Corrupt(format!("it does not have its declared {} bytes", self.size)))
            }
            _ => Err(self.unreadable_method()),
        }
    }

    pub(super) fn has_a_known_method(&self) -> bool {
        [STORED, DEFLATED, DEFLATED_64].contains(&self.method)
    }

    pub(super) fn unreadable_method(&self) -> Error {
        let name = rawzip::CompressionMethod::new(self.method);
        Error::Corrupt(format!("it is compressed with {name}; zip it again with deflate"))
    }
}

/// A time with no zone is taken as UTC.
fn unix_seconds(record: &ZipFileHeaderRecord<'_>) -> Option<u32> {
    let time = record.last_modified();
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()]
            .map(|field| field as i8);
    let civil = DateTime::new(time.year().try_into().ok()?, month, day, hour, minute, second, 0);
    Offset::UTC.to_timestamp(civil.ok()?).ok()?.as_second().try_into().ok()
}

/// A salt, two bytes that tell a wrong password, the ciphertext, and ten bytes that authenticate it.
fn aes_decrypted(data: &Blob, key_len: usize, password: &Secret) -> Result<Blob> {
    const MAC_LEN: usize = 10;
    const ROUNDS: usize = 1000;
    pace::wait()?;
    let head_len = key_len / 2 + 2;
    let sealed_len = data.size()?.checked_sub((head_len + MAC_LEN) as u64);
    let sealed_len = sealed_len.ok_or_else(|| Error::corrupt("it is truncated"))?;
    let head = data.read(0, head_len)?;
    let (salt, verifier) = head.split_at(key_len / 2);
    let mut derived = Secret::new(vec![0; 2 * key_len + 2]);
    openssl::pkcs5::pbkdf2_hmac(password, salt, ROUNDS, MessageDigest::sha1(), &mut derived)?;
    if !derived.ends_with(verifier) {
        return Err(Error::corrupt("the password does not open it"));
    }
    let [aes_key, key] = [0, key_len].map(|at| Secret::new(derived[at..at + key_len].to_vec()));
    let mac = Mac { key, expected: data.read(head_len as u64 + sealed_len, MAC_LEN)? };
    let sealed = data.slice(head_len as u64, sealed_len);
    sealed
        .verified(Checks { mac: Some(mac), ..Checks::default() })
        .aes_decrypted(Aes::WinZip, aes_key)
}
