//! Lets one thread answer quick requests without ever getting stuck in a slow one.
//!
//! Handing a request to another thread costs more than most requests do, and their cost is not
//! known in advance. So a request is first tried [`hurried`], with a small allowance of bytes.
//! Past it, or at any wait, the work fails with [`Error::Busy`] and is started again elsewhere.

use std::cell::Cell;

use crate::error::{Error, Result};

const ALLOWANCE: usize = 400 << 10;

#[derive(Clone, Copy)]
enum Pace {
    Patient,
    Hurried { left: usize },
    Exhausted,
}

thread_local! {
    static PACE: Cell<Pace> = const { Cell::new(Pace::Patient) };
}

/// The result of `work`, or `None` if it was too slow for this thread.
pub fn hurried<T>(work: impl FnOnce() -> T) -> Option<T> {
    /// A thread that panics must not stay in a hurry for its next job.
    struct Hurry;

    impl Drop for Hurry {
        fn drop(&mut self) {
            PACE.set(Pace::Patient);
        }
    }

    let _hurry = Hurry;
    PACE.set(Pace::Hurried { left: ALLOWANCE });
    let result = work();
    check().is_ok().then_some(result)
}

/// Announces work on so many bytes.
pub fn spend(bytes: usize) -> Result<()> {
    match PACE.get() {
        Pace::Patient => Ok(()),
        Pace::Hurried { left } if bytes <= left => {
            PACE.set(Pace::Hurried { left: left - bytes });
            Ok(())
        }
        _ => {
            PACE.set(Pace::Exhausted);
            Err(Error::Busy)
        }
    }
}

/// Announces a wait of unknown length.
pub fn wait() -> Result<()> {
    spend(usize::MAX)
}

/// Fails if any earlier step ran out of time, even one whose error was handled as bad data.
pub fn check() -> Result<()> {
    spend(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_swallowed_busy_still_voids_the_result() {
        assert_eq!(hurried(|| spend(10)), Some(Ok(())));
        assert_eq!(hurried(|| wait().is_err()), None);
        std::panic::catch_unwind(|| hurried(|| panic!("on purpose"))).unwrap_err();
        assert_eq!(wait(), Ok(()));
    }
}
