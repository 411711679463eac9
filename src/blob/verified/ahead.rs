//! Decodes a long blob on a second thread, while the first one hashes it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

use bytes::Bytes;

use crate::blob::{BLOCK, Blob, Pass};
use crate::error::{Error, Result};
use crate::work::{pace, parallel};

/// How many blocks the decoder may be ahead, which evens out the two threads' hiccups.
const LEAD: usize = 8;

/// Counts a pass for as long as it lives.
struct Running;

static RUNNING: AtomicUsize = AtomicUsize::new(0);

impl Drop for Running {
    fn drop(&mut self) {
        RUNNING.fetch_sub(1, Ordering::Relaxed);
    }
}

pub fn blocks_ahead(blob: &Blob) -> Result<Pass> {
    let mut blocks = blob.blocks_from(0);
    if blob.size_at_hand().unwrap_or(0) < 2 * BLOCK as u64 {
        return Ok(blocks);
    }
    pace::wait()?;
    let (others, running) = (RUNNING.fetch_add(1, Ordering::Relaxed), Running);
    // With no core to spare, a second thread would only add to the memory in use.
    if 2 * (others + 1) <= parallel::cores() {
        blocks = on_another_thread(blocks)?;
    }
    Ok(Box::new(blocks.inspect(move |_| {
        let _counted = &running;
    })))
}

fn on_another_thread(blocks: Pass) -> Result<Pass> {
    let (sender, receiver) = mpsc::sync_channel(LEAD);
    let decode = move || blocks.map(|block| sender.send(block)).take_while(Result::is_ok).count();
    thread::Builder::new().name("decoder".into()).spawn(decode)?;
    // The last block is a short one. If the decoder panics, the end must not look like that.
    let mut ended = false;
    Ok(Box::new(std::iter::from_fn(move || {
        let lost = |_| Err(Error::unreachable("the decoder failed"));
        let block = (!ended).then(|| receiver.recv().unwrap_or_else(lost))?;
        ended = !block.as_ref().is_ok_and(|block: &Bytes| block.len() == BLOCK);
        Some(block)
    })))
}
