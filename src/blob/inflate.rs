//! Deflate and gzip, on zlib's C interface: only that one can copy a decoder's state.
#![allow(unsafe_code)]

use std::io::Write;
use std::mem::MaybeUninit;
use std::sync::Arc;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use libz_rs_sys as zlib;

use super::decoded::Decoder;
use super::{Blob, Cache, Checks};
use crate::error::{Error, Result};

pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

const RAW_WINDOW: i32 = -15;
const GZIP_WINDOW: i32 = 15 + 16;

impl Blob {
    /// Raw deflate. It has no checksum of its own.
    pub fn inflated(&self, declared: Option<u64>) -> Self {
        self.decoded("inflate", declared, || Inflater::new(RAW_WINDOW))
    }

    /// `bytes`, held deflated.
    pub fn compressed(cache: &Arc<Cache>, bytes: &[u8]) -> Result<Self> {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes)?;
        let deflated = encoder.finish()?.into_boxed_slice();
        Ok(Self::from_bytes(cache, deflated).inflated(Some(bytes.len() as u64)))
    }

    /// The content of a gzip file, whose CRC is checked before any of it is served.
    pub fn gunzipped(&self) -> Self {
        self.decoded("gunzip", None, || Inflater::new(GZIP_WINDOW)).verified(Checks::default())
    }

    pub fn gunzipped_if_gzip(&self) -> Result<Self> {
        Ok(if self.peek(2)?[..] == GZIP_MAGIC { self.gunzipped() } else { self.clone() })
    }
}

struct Inflater {
    /// Boxed, because zlib's state may point back at the stream.
    stream: Box<zlib::z_stream>,
    is_gzip: bool,
    ended: bool,
}

// SAFETY: the stream owns its state, and its buffer pointers are used only within `step`.
unsafe impl Send for Inflater {}
// SAFETY: the only use through `&self` is `inflateCopy`, which reads.
unsafe impl Sync for Inflater {}

impl Inflater {
    fn new(window: i32) -> Self {
        let mut stream = Box::<zlib::z_stream>::default();
        let size = size_of::<zlib::z_stream>() as i32;
        // SAFETY: the stream is valid, and has the default allocator.
        let code = unsafe { zlib::inflateInit2_(&mut *stream, window, zlib::zlibVersion(), size) };
        assert_eq!(code, zlib::Z_OK, "out of memory");
        Self { stream, is_gzip: window == GZIP_WINDOW, ended: false }
    }

    /// Returns zlib's code and the number of bytes that it read.
    fn step(&mut self, input: &[u8], output: &mut Vec<u8>, room: usize) -> (i32, usize) {
        let spare: &mut [MaybeUninit<u8>] = output.spare_capacity_mut();
        let room = room.min(spare.len());
        self.stream.next_in = input.as_ptr();
        self.stream.avail_in = input.len() as u32;
        self.stream.next_out = spare.as_mut_ptr().cast();
        self.stream.avail_out = room as u32;
        // SAFETY: both buffers are valid for the lengths given.
        let code = unsafe { zlib::inflate(&mut *self.stream, zlib::Z_NO_FLUSH) };
        // SAFETY: zlib has written that many bytes into the spare capacity.
        unsafe { output.set_len(output.len() + room - self.stream.avail_out as usize) };
        self.stream.avail_out = 0;
        (code, input.len() - std::mem::take(&mut self.stream.avail_in) as usize)
    }
}

impl Decoder for Inflater {
    /// The 32 KiB window and the Huffman tables.
    const WEIGHT: usize = 47 << 10;
    const IS_SLOW: bool = true;

    fn decode(
        &mut self,
        input: &[u8],
        last: bool,
        output: &mut Vec<u8>,
        room: usize,
    ) -> Result<usize> {
        if self.ended {
            // gzip files may be concatenated, and padded with zeros.
            let padding = input.iter().take_while(|&&byte| byte == 0 || !self.is_gzip).count();
            if padding > 0 || input.is_empty() {
                return Ok(padding);
            }
            *self = Self::new(GZIP_WINDOW);
        }
        output.reserve(room.min(input.len() * 4 + 4096));
        let before = output.len();
        let (code, used) = self.step(input, output, room);
        self.ended = code == zlib::Z_STREAM_END;
        match code {
            zlib::Z_BUF_ERROR if last && used == 0 && output.len() == before => {
                Err(Error::corrupt("the compressed data is truncated"))
            }
            zlib::Z_OK | zlib::Z_STREAM_END | zlib::Z_BUF_ERROR => Ok(used),
            _ => Err(Error::corrupt("the compressed data is corrupt")),
        }
    }
}

impl Clone for Inflater {
    fn clone(&self) -> Self {
        let mut stream = Box::<zlib::z_stream>::default();
        // SAFETY: the source is an initialised inflate stream, and the target is writable.
        let code = unsafe { zlib::inflateCopy(&mut *stream, &*self.stream) };
        assert_eq!(code, zlib::Z_OK, "out of memory");
        Self { stream, ..*self }
    }
}

impl Drop for Inflater {
    fn drop(&mut self) {
        // SAFETY: the stream was initialised, and is not used again.
        unsafe { zlib::inflateEnd(&mut *self.stream) };
    }
}
