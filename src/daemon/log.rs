//! The log: to the terminal, to `--log`, or in the background to syslog.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use log::{Level, LevelFilter, Metadata, Record};
use parking_lot::Mutex;

use crate::hashing::stable_hash;
use crate::text::{one_line, shortened};

const WINDOW: Duration = Duration::from_secs(60);
const LINES_PER_WINDOW: usize = 1000;
const MAX_LINE: usize = 4096;

/// A player retries a failing read many times a second. Each message is written once a window.
struct Limiter {
    since: Instant,
    seen: HashSet<u64>,
    dropped: usize,
}

impl Limiter {
    /// The lines to write for `message`.
    fn admit(&mut self, message: &str, now: Instant, max_lines: usize) -> Vec<String> {
        let mut lines = Vec::new();
        if now - self.since > WINDOW {
            lines.extend(
                (self.dropped > 0).then(|| format!("{} more messages were left out", self.dropped)),
            );
            *self = Self { since: now, seen: HashSet::new(), dropped: 0 };
        }
        if self.seen.len() >= max_lines {
            self.dropped += 1;
            lines.extend(
                (self.dropped == 1)
                    .then(|| "too many messages; leaving out the rest for a minute".into()),
            );
        } else if self.seen.insert(stable_hash(message)) {
            lines.push(message.into());
        }
        lines
    }
}

struct State {
    file: Option<File>,
    has_terminal: bool,
    /// A command reports all that it finds; only a mount has a limit.
    max_lines: usize,
    limiter: Limiter,
}

static STATE: LazyLock<Mutex<State>> = LazyLock::new(|| {
    let limiter = Limiter { since: Instant::now(), seen: HashSet::new(), dropped: 0 };
    Mutex::new(State { file: None, has_terminal: true, max_lines: usize::MAX, limiter })
});

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        // Other crates may quote URLs with their credentials.
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let message = record.args().to_string();
        let state = &mut *STATE.lock();
        // A log that cannot be written has nowhere to say so.
        for line in state.limiter.admit(
            &one_line(shortened(&message, MAX_LINE)),
            Instant::now(),
            state.max_lines,
        ) {
            if let Some(file) = &mut state.file {
                file.write_all(format!("{:.0} {line}\n", Timestamp::now()).as_bytes()).ok();
            }
            if state.has_terminal {
                io::stderr().write_all(format!("vconfs: {line}\n").as_bytes()).ok();
            } else if state.file.is_none() {
                syslog(record.level(), &line).ok();
            }
        }
    }

    fn flush(&self) {}
}

fn syslog(level: Level, line: &str) -> io::Result<usize> {
    let priority = libc::LOG_DAEMON
        | match level {
            Level::Error => libc::LOG_ERR,
            Level::Warn => libc::LOG_WARNING,
            _ => libc::LOG_DEBUG,
        };
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    socket.send_to(
        format!("<{priority}>vconfs[{}]: {line}", std::process::id()).as_bytes(),
        "/dev/log",
    )
}

pub fn start() {
    log::set_logger(&Logger).ok();
    log::set_max_level(LevelFilter::Warn);
    std::panic::set_hook(Box::new(|panic| log::error!("please report this bug: {panic}")));
}

/// The log names conversations, so a new file is private.
pub fn also_to(path: &Path) -> io::Result<()> {
    STATE.lock().file = Some(File::options().append(true).create(true).mode(0o600).open(path)?);
    Ok(())
}

/// Adds what is passed over, and each request to the network. Nothing is then left out.
pub fn debug() {
    log::set_max_level(LevelFilter::Debug);
    STATE.lock().max_lines = usize::MAX;
}

pub fn limit_rate() {
    STATE.lock().max_lines = LINES_PER_WINDOW;
}

pub(super) fn leave_terminal() {
    STATE.lock().has_terminal = false;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_and_floods_are_held_back_and_counted() {
        let now = Instant::now();
        let mut limiter = Limiter { since: now, seen: HashSet::new(), dropped: 0 };
        let lines: Vec<String> =
            ["a", "a", "b", "c", "d"].iter().flat_map(|one| limiter.admit(one, now, 2)).collect();
        assert_eq!(lines, ["a", "b", "too many messages; leaving out the rest for a minute"]);
        assert_eq!(limiter.admit("a", now + 2 * WINDOW, 2), ["2 more messages were left out", "a"]);
    }
}
