//! Deflate64, which Windows Explorer writes for archives over 2 GB.
//!
//! The crate's decoder cannot be copied, but it can write its state down. So that is what is kept,
//! and each step starts a decoder from it.

use std::sync::Arc;

use deflate64::InflaterManaged;

use super::Blob;
use super::decoded::Decoder;
use crate::error::{Error, Result};

impl Blob {
    pub fn inflated64(&self, declared: u64) -> Self {
        self.decoded("inflate64", Some(declared), Inflater64::default)
    }
}

#[derive(Clone, Default)]
struct Inflater64 {
    /// As it was after the last whole symbol. `None` before the first.
    state: Option<Arc<[u8]>>,
    /// How much input that took.
    consumed: u64,
    ended: bool,
}

impl Decoder for Inflater64 {
    /// The 64 KiB window, and at times output that was not yet wanted.
    const WEIGHT: usize = 80 << 10;
    const IS_SLOW: bool = true;

    fn decode(
        &mut self,
        input: &[u8],
        last: bool,
        output: &mut Vec<u8>,
        room: usize,
    ) -> Result<usize> {
        if self.ended {
            return Ok(input.len());
        }
        let corrupt = || Error::corrupt("the compressed data is corrupt");
        let mut inflater = Box::new(InflaterManaged::new());
        if let Some(state) = &self.state {
            inflater.restore_from_checkpoint(state).ok_or_else(corrupt)?;
        }
        let before = output.len();
        output.resize(before + room, 0);
        let step = inflater.inflate(input, &mut output[before..]);
        output.truncate(before + step.bytes_written);
        if step.data_error {
            return Err(corrupt());
        }
        if inflater.finished() {
            *self = Self { ended: true, ..Self::default() };
            return Ok(input.len());
        }
        // The bytes of a symbol that is not whole count as unused, and so come again.
        let mut used = 0;
        if let Some((state, positions)) = inflater.checkpoint() {
            used = positions.input_bytes_to_skip.checked_sub(self.consumed).ok_or_else(corrupt)?;
            (self.state, self.consumed) = (Some(state.into()), positions.input_bytes_to_skip);
        }
        if last && used == 0 && step.bytes_written == 0 {
            return Err(Error::corrupt("the compressed data is truncated"));
        }
        Ok(used as usize)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::blob::tests::noise;

    /// Deflate with no match of 258 bytes is Deflate64 too.
    #[test]
    fn input_may_end_anywhere_in_any_kind_of_block() {
        let mut random = vec![0; 100];
        blake3::Hasher::new().finalize_xof().fill(&mut random);
        let blocks = [&noise(600, 1)[..], &random, b"fixed", &random[..70], &noise(600, 2)];
        let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), Default::default());
        for block in blocks {
            encoder.write_all(block).unwrap();
            encoder.flush().unwrap();
        }
        let packed = encoder.finish().unwrap();
        for cut in 0..packed.len() {
            let (mut inflater, mut output) = (Inflater64::default(), Vec::new());
            let mut used = inflater.decode(&packed[..cut], false, &mut output, 1 + cut).unwrap();
            while !inflater.ended {
                used += inflater.decode(&packed[used..], true, &mut output, 999).unwrap();
            }
            assert!(output == blocks.concat(), "cut at {cut}");
        }
    }
}
