//! Layers that arrange bytes without decoding them.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::{Blob, Cache, Key, Layer, Worth, clamp, len_of, part_of};
use crate::error::{Error, Result};

impl Blob {
    pub fn from_bytes(cache: &Arc<Cache>, bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        Self::new(Key::of(&bytes), cache, bytes)
    }

    /// The same bytes, read now and kept in memory.
    pub fn held(&self) -> Result<Self> {
        Ok(Self::new(self.key, &self.cache, self.read(0, usize::MAX)?))
    }

    /// `size` bytes from `start`, all of which must exist.
    pub fn slice(&self, start: u64, size: u64) -> Self {
        let range = [start.to_le_bytes(), size.to_le_bytes()];
        let key = self.key.with("slice", range.as_flattened());
        Self::new(key, &self.cache, Slice { inner: self.layer.clone(), start, size })
    }

    pub fn prefixed(&self, head: impl Into<Bytes>) -> Self {
        let head = head.into();
        Self::new(self.key.with("prefixed", &head), &self.cache, Prefixed(head, self.clone()))
    }

    /// A blob that is set up from this one at its first read.
    pub fn deferred(
        &self,
        key: Key,
        size: u64,
        open: impl Fn(&Blob) -> Result<Blob> + Send + Sync + 'static,
    ) -> Self {
        let deferred = Deferred { source: self.clone(), size, open, opened: OnceLock::new() };
        Self::new(key, &self.cache, deferred)
    }

    /// The bytes of the first of these blobs that passes its checks. All have the same size, and
    /// would have the same bytes if they were intact.
    pub fn or_else_from(&self, others: Vec<Self>) -> Result<Self> {
        let all = [vec![self.clone()], others].concat();
        let key = all.iter().fold(Key::default(), |key, one| key.with("or", one.key.as_bytes()));
        Ok(Self::new(key, &self.cache, FirstIntact { size: self.size()?, all }))
    }

    /// Bytes that are made whole from this blob, and made again if the cache drops them.
    pub fn computed(
        &self,
        key: Key,
        size: u64,
        compute: impl Fn(&Blob) -> Result<Bytes> + Send + Sync + 'static,
    ) -> Self {
        Self::new(key, &self.cache, Computed { source: self.clone(), key, size, compute })
    }
}

impl Layer for Bytes {
    fn weight(&self) -> usize {
        self.len() + 64
    }

    fn size(&self) -> Result<u64> {
        Ok(self.len() as u64)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        Ok(part_of(self, offset, len))
    }
}

struct Slice {
    inner: Arc<dyn Layer>,
    start: u64,
    size: u64,
}

impl Layer for Slice {
    fn weight(&self) -> usize {
        size_of::<Self>() + 16
    }

    fn size(&self) -> Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, self.size);
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let bytes = self.inner.read(self.start.saturating_add(range.start), len_of(&range))?;
        if bytes.len() < len_of(&range) {
            return Err(Error::corrupt("the source is truncated"));
        }
        Ok(bytes)
    }
}

struct Prefixed(Bytes, Blob);

impl Layer for Prefixed {
    fn size(&self) -> Result<u64> {
        Ok(self.1.size()?.saturating_add(self.0.len() as u64))
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let head = part_of(&self.0, offset, len);
        // Read even when empty: the head is no more to be served than the rest, if that fails.
        let rest = self.1.read(offset.saturating_sub(self.0.len() as u64), len - head.len())?;
        Ok(if head.is_empty() { rest } else { [head, rest].concat().into() })
    }
}

struct Deferred<F> {
    source: Blob,
    size: u64,
    open: F,
    opened: OnceLock<Blob>,
}

impl<F: Fn(&Blob) -> Result<Blob>> Deferred<F> {
    fn opened(&self) -> Result<&Blob> {
        if let Some(blob) = self.opened.get() {
            return Ok(blob);
        }
        let blob = (self.open)(&self.source)?;
        Ok(self.opened.get_or_init(|| blob))
    }
}

impl<F: Fn(&Blob) -> Result<Blob> + Send + Sync> Layer for Deferred<F> {
    fn is_inflated(&self) -> bool {
        self.opened.get().is_some_and(|blob| blob.layer.is_inflated())
    }

    fn size(&self) -> Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.opened()?.read(offset, len)
    }

    fn read_once(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.opened()?.layer.read_once(offset, len)
    }

    fn peek(&self, len: usize) -> Result<Bytes> {
        self.opened()?.layer.peek(len)
    }
}

struct FirstIntact {
    size: u64,
    all: Vec<Blob>,
}

impl Layer for FirstIntact {
    fn size(&self) -> Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let mut first_error = None;
        for blob in &self.all {
            match blob.read(offset, len) {
                Err(error) if error != Error::Busy => drop(first_error.get_or_insert(error)),
                result => return result,
            }
        }
        Err(first_error.unwrap_or(Error::Gone))
    }

    fn peek(&self, len: usize) -> Result<Bytes> {
        self.all[0].layer.peek(len)
    }

    fn unchecked(&self) -> Option<Blob> {
        self.all[0].layer.unchecked()
    }
}

struct Computed<F> {
    source: Blob,
    key: Key,
    size: u64,
    compute: F,
}

impl<F: Fn(&Blob) -> Result<Bytes> + Send + Sync> Layer for Computed<F> {
    fn size(&self) -> Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let whole = self.source.cache.get_or_make(self.key, Worth::Costly, || {
            let bytes = (self.compute)(&self.source)?;
            let size = bytes.len();
            if size as u64 == self.size { Ok((bytes, size)) } else { Err(Error::Changed) }
        })?;
        Ok(part_of(&whole, offset, len))
    }
}
