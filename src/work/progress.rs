//! A progress bar, on a terminal only, and only once the work has taken a moment.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar, ProgressDrawTarget, ProgressStyle};

const SHOWN_AFTER: Duration = Duration::from_millis(500);

pub struct Progress {
    bar: ProgressBar,
    /// When to show the bar, if ever.
    due: Option<Instant>,
    bytes: AtomicU64,
}

impl Progress {
    pub fn new(verb: &'static str, vcons: usize) -> Self {
        let bar = ProgressBar::with_draw_target(Some(vcons as u64), ProgressDrawTarget::hidden())
            .with_prefix(verb);
        if let Ok(style) =
            ProgressStyle::with_template("{prefix} {wide_bar} {pos}/{len} vCons {msg} {elapsed}")
        {
            bar.set_style(style);
        }
        let due = std::io::stderr().is_terminal().then(|| Instant::now() + SHOWN_AFTER);
        Self { bar, due, bytes: AtomicU64::new(0) }
    }

    pub fn add_bytes(&self, bytes: usize) {
        let total = self.bytes.fetch_add(bytes as u64, Ordering::Relaxed) + bytes as u64;
        if self.is_shown() {
            self.bar.set_message(HumanBytes(total).to_string());
        }
    }

    pub fn add_vcon(&self) {
        self.is_shown();
        self.bar.inc(1);
    }

    /// Takes the bar away while `print` writes.
    pub fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }

    fn is_shown(&self) -> bool {
        let is_due = self.due.is_some_and(|due| Instant::now() >= due);
        if is_due && self.bar.is_hidden() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        is_due
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
