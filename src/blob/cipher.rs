//! Decryption at any offset. Authentication is the caller's job, and comes first.

use bytes::Bytes;
use openssl::symm::{Cipher, Crypter, Mode};
use zeroize::Zeroizing;

use super::decoded::Decoder;
use super::{Blob, Layer, clamp, len_of, part_of};
use crate::error::{Error, Result};
use crate::work::pace;

/// Bytes that are wiped when dropped.
pub type Secret = Zeroizing<Vec<u8>>;

const AES_BLOCK: u64 = 16;

#[derive(Clone, Copy)]
pub enum Aes {
    /// With PKCS #7 padding.
    Cbc { iv: [u8; 16] },
    /// A big-endian counter, as inside GCM.
    Ctr { first: u128 },
    /// WinZip's little-endian counter, from 1.
    WinZip,
}

impl Blob {
    pub fn aes_decrypted(&self, mode: Aes, key: Secret) -> Result<Self> {
        let mut plain = Decrypted { sealed: self.clone(), mode, key, size: self.size()? };
        if let Aes::Cbc { .. } = mode {
            let bad_padding = || Error::corrupt("the plaintext is badly padded");
            let last = plain.read(plain.size.saturating_sub(1), 1)?;
            let padding = last.first().filter(|&&padding| (1..=16).contains(&padding));
            let size = padding.and_then(|&padding| plain.size.checked_sub(padding.into()));
            plain.size = size.ok_or_else(bad_padding)?;
        }
        Ok(Self::new(self.key.with("aes", &plain.key), &self.cache, plain))
    }

    /// PKWARE's traditional cipher. The first 12 bytes are its header.
    pub fn zipcrypto_decrypted(&self, password: &[u8]) -> Self {
        let mut keys = ZipCrypto(Zeroizing::new([0x1234_5678, 0x2345_6789, 0x3456_7890]));
        password.iter().for_each(|&byte| keys.absorb(byte));
        self.decoded("zipcrypto", self.size_at_hand(), move || keys.clone())
    }
}

struct Decrypted {
    sealed: Blob,
    mode: Aes,
    key: Secret,
    size: u64,
}

impl Decrypted {
    fn run(
        &self,
        ciphers: [fn() -> Cipher; 3],
        direction: Mode,
        iv: Option<&[u8]>,
        input: &[u8],
    ) -> Result<Vec<u8>> {
        let cipher = ciphers.map(|make| make()).into_iter().find(|c| c.key_len() == self.key.len());
        let cipher = cipher.ok_or_else(|| Error::corrupt("the AES key has a wrong length"))?;
        let mut crypter = Crypter::new(cipher, direction, &self.key, iv)?;
        crypter.pad(false);
        let mut output = vec![0; input.len() + AES_BLOCK as usize];
        let written = crypter.update(input, &mut output)?;
        output.truncate(written);
        Ok(output)
    }

    fn decrypt(&self, first_block: u64, sealed: &[u8]) -> Result<Vec<u8>> {
        match self.mode {
            Aes::Cbc { iv } => {
                let iv = match first_block.checked_sub(1) {
                    Some(previous) => self.sealed.read(previous * AES_BLOCK, iv.len())?,
                    None => Bytes::copy_from_slice(&iv),
                };
                let ciphers = [Cipher::aes_128_cbc, Cipher::aes_192_cbc, Cipher::aes_256_cbc];
                self.run(ciphers, Mode::Decrypt, Some(&iv), sealed)
            }
            Aes::Ctr { first } => {
                let counter = first.wrapping_add(first_block.into()).to_be_bytes();
                let ciphers = [Cipher::aes_128_ctr, Cipher::aes_192_ctr, Cipher::aes_256_ctr];
                self.run(ciphers, Mode::Decrypt, Some(&counter), sealed)
            }
            Aes::WinZip => {
                let blocks = sealed.len().div_ceil(AES_BLOCK as usize);
                let counters = (u128::from(first_block) + 1..).take(blocks).map(u128::to_le_bytes);
                let counters: Vec<[u8; 16]> = counters.collect();
                let ciphers = [Cipher::aes_128_ecb, Cipher::aes_192_ecb, Cipher::aes_256_ecb];
                let mut plain = self.run(ciphers, Mode::Encrypt, None, counters.as_flattened())?;
                plain.iter_mut().zip(sealed).for_each(|(pad, byte)| *pad ^= byte);
                Ok(plain)
            }
        }
    }
}

impl Layer for Decrypted {
    fn size(&self) -> Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, self.size);
        let first_block = range.start / AES_BLOCK;
        let aligned = first_block * AES_BLOCK..range.end.next_multiple_of(AES_BLOCK);
        pace::spend(len_of(&aligned))?;
        let plain =
            self.decrypt(first_block, &self.sealed.read(aligned.start, len_of(&aligned))?)?;
        Ok(part_of(&plain.into(), range.start % AES_BLOCK, len_of(&range)))
    }

    fn peek(&self, len: usize) -> Result<Bytes> {
        let plain =
            self.decrypt(0, &self.sealed.peek(len.next_multiple_of(AES_BLOCK as usize))?)?;
        Ok(part_of(&plain.into(), 0, len_of(&clamp(0, len, self.size))))
    }
}

/// APPNOTE 6.1. No crate lets this cipher's state be copied, which seeking needs.
#[derive(Clone)]
struct ZipCrypto(Zeroizing<[u32; 3]>);

impl ZipCrypto {
    fn absorb(&mut self, plain: u8) {
        let crc_step = |crc: u32, byte: u8| {
            let shift = |bits: u32, _| (bits >> 1) ^ (0xedb8_8320 * (bits & 1));
            (0..8).fold(crc ^ u32::from(byte), shift)
        };
        let keys = &mut *self.0;
        keys[0] = crc_step(keys[0], plain);
        keys[1] = keys[1].wrapping_add(keys[0] & 0xff).wrapping_mul(134_775_813).wrapping_add(1);
        keys[2] = crc_step(keys[2], (keys[1] >> 24) as u8);
    }
}

impl Decoder for ZipCrypto {
    fn decode(
        &mut self,
        input: &[u8],
        _: bool,
        output: &mut Vec<u8>,
        room: usize,
    ) -> Result<usize> {
        let input = &input[..input.len().min(room)];
        output.extend(input.iter().map(|sealed| {
            let seed = self.0[2] as u16 | 2;
            let plain = sealed ^ (seed.wrapping_mul(seed ^ 1) >> 8) as u8;
            self.absorb(plain);
            plain
        }));
        Ok(input.len())
    }
}
