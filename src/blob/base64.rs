//! Base64 in either alphabet, padded or not.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurposeConfig};
use bytes::Bytes;

use super::decoded::Decoder;
use super::{Blob, Layer, clamp, len_of, part_of};
use crate::error::{Error, Result};

const LENIENT: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_decode_allow_trailing_bits(true)
    .with_decode_padding_mode(DecodePaddingMode::RequireNone);

#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_feature = "neon")))]
static URL_SAFE: LazyLock<base64::engine::Simd> =
    LazyLock::new(|| base64::engine::Simd::url_safe(LENIENT));
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_feature = "neon"))))]
static URL_SAFE: LazyLock<base64::engine::GeneralPurpose> =
    LazyLock::new(|| base64::engine::GeneralPurpose::new(&base64::alphabet::URL_SAFE, LENIENT));

/// Whether `byte` is in either alphabet. It has no branch, so that loops over it vectorise.
#[inline]
pub fn is_base64_symbol(byte: u8) -> bool {
    let letter = (byte | 0x20).wrapping_sub(b'a') < 26;
    let slash_or_digit = byte.wrapping_sub(b'/') < 11;
    letter | slash_or_digit | (byte == b'-') | (byte == b'_') | (byte == b'+')
}

/// Decodes a short text, by the same rules as a body.
pub fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let mut output = Vec::new();
    Wrapped::default().decode(text.as_bytes(), true, &mut output, usize::MAX).ok()?;
    Some(output)
}

/// Appends what unpadded `symbols` stand for.
fn decode_symbols(symbols: &[u8], output: &mut Vec<u8>) -> Result<()> {
    let decoded = if memchr::memchr2(b'+', b'/', symbols).is_none() {
        URL_SAFE.decode_vec(symbols, output)
    } else {
        let url_safe = symbols.iter().map(|&symbol| match symbol {
            b'+' => b'-',
            b'/' => b'_',
            other => other,
        });
        URL_SAFE.decode_vec(url_safe.collect::<Vec<_>>(), output)
    };
    decoded.map_err(|_| Error::BadEncoding)
}

impl Blob {
    /// Decodes a blob that starts with `symbols` base64 characters in one unbroken run. Offsets
    /// in it are a matter of arithmetic, so it needs no pass.
    pub fn base64_run(&self, symbols: u64) -> Result<Self> {
        if symbols % 4 == 1 {
            return Err(Error::BadEncoding);
        }
        let run = Run { text: self.clone(), symbols, size: symbols / 4 * 3 + symbols % 4 * 3 / 4 };
        Ok(Self::new(self.key.numbered("base64", symbols), &self.cache, run))
    }

    /// Decodes base64 that may have line breaks. Finding its size validates it.
    pub fn base64_wrapped(&self) -> Self {
        self.decoded("wrapped base64", None, Wrapped::default)
    }
}

struct Run {
    text: Blob,
    symbols: u64,
    size: u64,
}

impl Layer for Run {
    fn size(&self) -> Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, self.size);
        let symbols = range.start / 3 * 4..(range.end.div_ceil(3) * 4).min(self.symbols);
        let mut output = Vec::new();
        decode_symbols(&self.text.read(symbols.start, len_of(&symbols))?, &mut output)?;
        Ok(part_of(&output.into(), range.start % 3, len_of(&range)))
    }
}

#[derive(Clone, Default)]
struct Wrapped {
    /// Up to three symbols that do not fill a group yet.
    pending: Vec<u8>,
    /// Blanks may indent a line. Elsewhere they mean prose, or a `+` that was mangled.
    mid_line: bool,
}

impl Decoder for Wrapped {
    fn decode(
        &mut self,
        input: &[u8],
        last: bool,
        output: &mut Vec<u8>,
        room: usize,
    ) -> Result<usize> {
        let taken = &input[..input.len().min(room.saturating_add(4))];
        let mut symbols = std::mem::take(&mut self.pending);
        let mut rest = taken;
        while !rest.is_empty() {
            let run = rest.iter().take_while(|&&byte| is_base64_symbol(byte)).count();
            symbols.extend_from_slice(&rest[..run]);
            self.mid_line |= run > 0;
            match rest.get(run) {
                None => break,
                Some(b'\r' | b'\n') => self.mid_line = false,
                Some(b' ' | b'\t') if !self.mid_line => {}
                // Padding ends a piece. Writers that encode chunk by chunk add another after it.
                Some(b'=') => {
                    decode_symbols(&symbols, output)?;
                    symbols.clear();
                    self.mid_line = false;
                }
                Some(_) => return Err(Error::BadEncoding),
            }
            rest = &rest[run + 1..];
        }
        if !(last && taken.len() == input.len()) {
            self.pending = symbols.split_off(symbols.len() / 4 * 4);
        }
        decode_symbols(&symbols, output)?;
        Ok(taken.len())
    }
}
