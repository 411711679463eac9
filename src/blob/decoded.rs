//! Makes a sequential decoder seekable, by keeping copies of its state at block boundaries.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::{BLOCK, Blob, Key, Layer, Worth, part_of, read_blocks};
use crate::error::{Error, Result};
use crate::work::pace;

const INPUT_CHUNK: usize = 64 << 10;
const PEEK_INPUT: usize = 4 << 10;

pub(super) trait Decoder: Clone + Send + Sync + 'static {
    /// The memory that one copy takes.
    const WEIGHT: usize = 0;
    const IS_SLOW: bool = false;

    /// Appends about `room` bytes to `output` (more is kept for the next block), and returns how
    /// much of `input` it used. `last` says that no input follows. Using and making nothing asks
    /// for more input or, after the last, means that the stream is complete.
    fn decode(
        &mut self,
        input: &[u8],
        last: bool,
        output: &mut Vec<u8>,
        room: usize,
    ) -> Result<usize>;
}

/// Where decoding stands at the start of a block.
#[derive(Clone)]
struct Checkpoint<D> {
    decoder: D,
    consumed: u64,
    surplus: Vec<u8>,
}

impl Blob {
    /// `start` makes a fresh decoder. A `declared` size is enforced.
    pub(super) fn decoded<D: Decoder>(
        &self,
        name: &str,
        declared: Option<u64>,
        start: impl Fn() -> D + Send + Sync + 'static,
    ) -> Self {
        let key = self.key.numbered(name, declared.unwrap_or(u64::MAX));
        let size = declared.map_or_else(OnceLock::new, OnceLock::from);
        Self::new(key, &self.cache, Decoded { key, input: self.clone(), start, size })
    }
}

struct Decoded<F> {
    key: Key,
    input: Blob,
    start: F,
    size: OnceLock<u64>,
}

impl<D: Decoder, F: Fn() -> D> Decoded<F> {
    fn block(&self, wanted: u64) -> Result<Bytes> {
        if self.size.get().is_some_and(|&size| wanted > size / BLOCK as u64) {
            return Ok(Bytes::new());
        }
        let (mut number, mut state) = self.checkpoint_before(wanted);
        loop {
            let block = self.decode_block(number, &mut state)?;
            if block.len() < BLOCK {
                return Ok(if number == wanted { block } else { Bytes::new() });
            }
            number += 1;
            self.keep(number, &state, number > wanted);
            if number > wanted {
                return Ok(block);
            }
        }
    }

    fn checkpoint_before(&self, wanted: u64) -> (u64, Checkpoint<D>) {
        let cached = (1..=wanted).rev().find_map(|number| {
            let key = self.key.numbered("checkpoint", number);
            Some((number, Arc::unwrap_or_clone(self.input.cache.get(key)?)))
        });
        let fresh = || Checkpoint { decoder: (self.start)(), consumed: 0, surplus: Vec::new() };
        cached.unwrap_or_else(|| (0, fresh()))
    }

    /// Keeps evenly spaced checkpoints, as many as fit in half the cache, and in passing the one
    /// where a sequential reader will go on.
    fn keep(&self, number: u64, state: &Checkpoint<D>, reader_is_here: bool) {
        let (cache, weight) = (&self.input.cache, D::WEIGHT + state.surplus.len() + 256);
        let input_size = self.input.size_at_hand().unwrap_or(state.consumed);
        let expected_blocks = number.saturating_mul(input_size) / state.consumed.max(1);
        let affordable = (cache.budget() / 2 / weight).max(1) as u64;
        let stride = expected_blocks.div_ceil(affordable).checked_next_power_of_two();
        let worth = match stride {
            Some(stride) if number.is_multiple_of(stride) => Worth::Costly,
            _ if reader_is_here => Worth::Cheap,
            _ => return,
        };
        let key = self.key.numbered("checkpoint", number);
        if cache.get::<Checkpoint<D>>(key).is_none() {
            cache.put(key, worth, Arc::new(state.clone()), weight);
        }
    }

    fn decode_block(&self, number: u64, state: &mut Checkpoint<D>) -> Result<Bytes> {
        let start = number * BLOCK as u64;
        let left = self.size.get().map(|size| size.saturating_sub(start));
        // One byte more than is left shows a stream that runs past its declared size.
        let wanted = left.map_or(BLOCK, |left| left.saturating_add(1).min(BLOCK as u64) as usize);
        let mut output = std::mem::take(&mut state.surplus);
        if left.is_some() {
            output.reserve_exact(wanted);
        }
        self.fill(state, &mut output, wanted)?;
        state.surplus = output.split_off(output.len().min(BLOCK));
        output.shrink_to_fit();

        let end = start + output.len() as u64;
        let is_last = output.len() < BLOCK;
        let size = if is_last { Some(self.size.get_or_init(|| end)) } else { self.size.get() };
        if let Some(size) = size.filter(|&&size| size < end || is_last && size > end) {
            return Err(Error::Corrupt(format!("it does not have its declared {size} bytes")));
        }
        Ok(output.into())
    }

    fn fill(&self, state: &mut Checkpoint<D>, output: &mut Vec<u8>, wanted: usize) -> Result<()> {
        while output.len() < wanted {
            let chunk = self.input.read(state.consumed, INPUT_CHUNK)?;
            let last = chunk.len() < INPUT_CHUNK;
            let used = drive(&mut state.decoder, &chunk, last, output, wanted)?;
            state.consumed += used as u64;
            if last {
                break;
            }
            if used == 0 && output.len() < wanted {
                return Err(Error::corrupt("the data cannot be decoded"));
            }
        }
        Ok(())
    }
}

/// Decodes until `output` has `wanted` bytes or `input` is spent, and returns how much it used.
fn drive(
    decoder: &mut impl Decoder,
    input: &[u8],
    last: bool,
    output: &mut Vec<u8>,
    wanted: usize,
) -> Result<usize> {
    let mut used = 0;
    while output.len() < wanted {
        let before = output.len();
        let step = decoder.decode(&input[used..], last, output, wanted - before)?;
        pace::spend(output.len() - before)?;
        used += step;
        if step == 0 && output.len() == before {
            break;
        }
    }
    Ok(used)
}

impl<D: Decoder, F: Fn() -> D + Send + Sync> Layer for Decoded<F> {
    fn size(&self) -> Result<u64> {
        let mut number = 0;
        loop {
            if let Some(&size) = self.size.get() {
                return Ok(size);
            }
            self.block(number)?;
            number += 1;
        }
    }

    fn weight(&self) -> usize {
        size_of::<Self>() + 16 + self.input.weight()
    }

    fn is_inflated(&self) -> bool {
        D::IS_SLOW
    }

    fn size_at_hand(&self) -> Option<u64> {
        self.size.get().copied()
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        // Whoever reads whole blocks is making a pass, or caches them itself.
        if len == BLOCK && offset.is_multiple_of(BLOCK as u64) {
            return self.block(offset / BLOCK as u64);
        }
        read_blocks(offset, len, |number| {
            let make = || self.block(number).map(|block| (block.clone(), block.len()));
            let key = self.key.numbered("block", number);
            self.input.cache.get_or_make(key, Worth::Cheap, make).map(Arc::unwrap_or_clone)
        })
    }

    fn read_once(&self, offset: u64, len: usize) -> Result<Bytes> {
        let (wanted, skip) = (offset / BLOCK as u64, offset % BLOCK as u64);
        let end = skip as usize + len;
        pace::wait()?;
        let (number, mut state) = self.checkpoint_before(wanted);
        if number < wanted {
            return self.read(offset, len);
        }
        let mut output = std::mem::take(&mut state.surplus);
        output.reserve_exact(end);
        self.fill(&mut state, &mut output, end)?;
        Ok(part_of(&output.into(), skip, len))
    }

    fn peek(&self, len: usize) -> Result<Bytes> {
        let asked = len.saturating_mul(2).max(PEEK_INPUT);
        let (input, mut output) = (self.input.peek(asked)?, Vec::new());
        let last = self.input.size_at_hand() == Some(input.len() as u64);
        drive(&mut (self.start)(), &input, last, &mut output, len)?;
        output.truncate(len);
        Ok(output.into())
    }
}
