//! Standard output, whose reader may leave early, as `head` does.
//!
//! That is no error, but it must not hide one either. So a write to a closed pipe succeeds, and
//! each command stops when it next looks, with the status that it has earned so far.

use std::io::{self, Write};

pub struct Output<W> {
    inner: W,
    is_closed: bool,
}

impl<W> Output<W> {
    pub fn new(inner: W) -> Self {
        Self { inner, is_closed: false }
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    fn unless_closed<T>(&mut self, result: io::Result<T>, unsent: T) -> io::Result<T> {
        let is_closed = matches!(&result, Err(error) if error.kind() == io::ErrorKind::BrokenPipe);
        self.is_closed |= is_closed;
        if is_closed { Ok(unsent) } else { result }
    }
}

impl<W: Write> Write for Output<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes);
        self.unless_closed(written, bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let flushed = self.inner.flush();
        self.unless_closed(flushed, ())
    }
}
