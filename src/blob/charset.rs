//! UTF-16 and legacy code pages, as UTF-8.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::Blob;
use super::decoded::Decoder;
use crate::error::Result;

/// How malformed text decodes depends on where it is cut, so that must be the same every time.
const PORTION: usize = 4 << 10;

impl Blob {
    pub fn transcoded(&self, from: &'static Encoding) -> Self {
        self.decoded(from.name(), None, move || Transcoder(from))
    }
}

/// `encoding_rs` cannot copy a decoder, so this one stops only between characters, where a
/// decoder has no state.
#[derive(Clone)]
struct Transcoder(&'static Encoding);

impl Transcoder {
    fn whole_characters(&self, input: &[u8]) -> usize {
        if self.0 == UTF_16LE || self.0 == UTF_16BE {
            let even = input.len() & !1;
            let high_byte = even.checked_sub(if self.0 == UTF_16LE { 1 } else { 2 });
            let opens_a_pair = high_byte.is_some_and(|at| input[at] & 0xfc == 0xd8);
            return if opens_a_pair { even - 2 } else { even };
        }
        if self.0 == UTF_8 {
            let mut last_four = input.iter().rev().take(4);
            return input.len()
                - last_four.position(|byte| byte & 0xc0 != 0x80).map_or(0, |at| at + 1);
        }
        if self.0.is_single_byte() {
            return input.len();
        }
        // The East Asian code pages: a lead byte has its high bit set, and takes the next with it.
        // GB 18030's characters of four bytes are two such pairs that each end in a digit.
        let mut end = 0;
        while let Some(&lead) = input.get(end) {
            let is_kana = self.0 == encoding_rs::SHIFT_JIS && (0xa1..=0xdf).contains(&lead);
            let len = match input.get(end + 1) {
                _ if lead <= 0x80 || is_kana => 1,
                _ if self.0 == encoding_rs::EUC_JP && lead == 0x8f => 3,
                Some(b'0'..=b'9') => 4,
                _ => 2,
            };
            if end + len > input.len() {
                break;
            }
            end += len;
        }
        end
    }
}

impl Decoder for Transcoder {
    fn decode(
        &mut self,
        input: &[u8],
        last: bool,
        output: &mut Vec<u8>,
        _: usize,
    ) -> Result<usize> {
        let (input, last) = (&input[..input.len().min(PORTION)], last && input.len() <= PORTION);
        let len = if last { input.len() } else { self.whole_characters(input) };
        output.extend_from_slice(self.0.decode_without_bom_handling(&input[..len]).0.as_bytes());
        Ok(len)
    }
}
