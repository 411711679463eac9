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
        let progress = Self::open_ended(verb);
        progress.start_again(vcons);
        progress
    }

    /// For as long as the number of vCons is not known.
    pub fn open_ended(verb: &'static str) -> Self {
        Self::counting(verb, "vCons")
    }

    pub fn counting(verb: &'static str, things: &str) -> Self {
        let bar =
            ProgressBar::with_draw_target(None, ProgressDrawTarget::hidden()).with_prefix(verb);
        let due = std::io::stderr().is_terminal().then(|| Instant::now() + SHOWN_AFTER);
        let progress = Self { bar, due, bytes: AtomicU64::new(0) };
        progress.set_style(&format!("{{prefix}} {{spinner}} {{pos}} {things} {{elapsed}}"));
        progress
    }

    pub fn start_again(&self, vcons: usize) {
        self.bar.set_length(vcons as u64);
        self.bar.set_position(0);
        self.set_style("{prefix} {wide_bar} {pos}/{len} vCons {msg} {elapsed}");
    }

    fn set_style(&self, template: &str) {
        if let Ok(style) = ProgressStyle::with_template(template) {
            self.bar.set_style(style);
        }
    }

    pub fn finish(&self) {
        self.bar.finish_and_clear();
    }

    pub fn add_bytes(&self, bytes: usize) {
        let total = self.bytes.fetch_add(bytes as u64, Ordering::Relaxed) + bytes as u64;
        if self.is_shown() {
            self.bar.set_message(HumanBytes(total).to_string());
        }
    }

    pub fn add_vcon(&self) {
        self.add(1);
    }

    pub fn add(&self, count: usize) {
        if self.due.is_some() {
            self.is_shown();
            self.bar.inc(count as u64);
        }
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
        self.finish();
    }
}
