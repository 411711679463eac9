//! Decides whether a thread may wait, so that a slow request delays no other.
//!
//! A request runs in up to two ways. It is first tried [`hurried`] on the thread that reads from
//! the kernel, since most cost less than a hand-over: past a small allowance of bytes, or at any
//! wait, it fails with [`Error::Busy`]. It then starts again on a worker, as [`parkable`] work,
//! which may do slow things itself. But where it would only wait for another's work, it is
//! [`park`]ed: it fails the same way, gives its thread back, and starts again when it is woken.
//!
//! So work must be safe to start again, and must remember nothing without a [`check`] first.

use std::any::Any;
use std::cell::{Cell, RefCell};

use crate::error::{Error, Result};

const ALLOWANCE: usize = 400 << 10;

pub type Job = Box<dyn FnOnce() + Send>;
/// Keeps a job until what it waits for has happened, and then runs it.
pub type Parking = Box<dyn FnOnce(Job)>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    /// A command, or a thread with one task of its own.
    Patient,
    Parkable,
    Hurried {
        left: usize,
    },
    Exhausted,
}

thread_local! {
    static PACE: Cell<Pace> = const { Cell::new(Pace::Patient) };
    static PARKING: RefCell<Option<Parking>> = const { RefCell::new(None) };
    /// What parkable work keeps until it ends, each under a number.
    static HELD: RefCell<Vec<(usize, Box<dyn Any>)>> = const { RefCell::new(Vec::new()) };
}

/// Puts the thread back as it was, also after a panic.
struct Restore(Pace, usize);

impl Restore {
    fn after(pace: Pace) -> Self {
        Self(PACE.replace(pace), HELD.with_borrow(Vec::len))
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        PACE.set(self.0);
        drop(HELD.with_borrow_mut(|held| held.split_off(self.1)));
    }
}

/// The result of `work`, or `None` if it was too slow for this thread.
pub fn hurried<T>(work: impl FnOnce() -> T) -> Option<T> {
    let _restore = Restore::after(Pace::Hurried { left: ALLOWANCE });
    let result = work();
    check().is_ok().then_some(result)
}

/// For long work that many wait for, and that would be lost if it were parked. It is to be called
/// under a claim, so that it takes one thread however many ask.
pub fn patiently<T>(work: impl FnOnce() -> T) -> T {
    let _restore = Restore::after(Pace::Patient);
    work()
}

/// The result of `work`, or where it is to wait.
pub fn parkable<T>(work: impl FnOnce() -> T) -> Result<T, Parking> {
    let _restore = Restore::after(Pace::Parkable);
    PARKING.take();
    let result = work();
    PARKING.take().map_or(Ok(result), Err)
}

pub fn is_patient() -> bool {
    PACE.get() == Pace::Patient
}

pub(super) fn can_park() -> bool {
    PACE.get() == Pace::Parkable
}

/// Ends parkable work, which has to pass the error on.
pub(super) fn park(parking: impl FnOnce(Job) + 'static) -> Error {
    PACE.set(Pace::Exhausted);
    PARKING.set(Some(Box::new(parking)));
    Error::Busy
}

pub(super) fn holds(number: usize) -> bool {
    HELD.with_borrow(|held| held.iter().any(|(own, _)| *own == number))
}

pub(super) fn hold(number: usize, guard: impl Any) {
    HELD.with_borrow_mut(|held| held.push((number, Box::new(guard))));
}

/// Announces work on so many bytes.
pub fn spend(bytes: usize) -> Result<()> {
    match PACE.get() {
        Pace::Patient | Pace::Parkable => Ok(()),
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

/// Announces work of unknown length.
pub fn wait() -> Result<()> {
    spend(usize::MAX)
}

/// Fails if any earlier step gave up, even one whose error was handled as bad data.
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
        assert!(parkable(|| drop(park(drop))).is_err());
        std::panic::catch_unwind(|| hurried(|| panic!("on purpose"))).unwrap_err();
        assert_eq!(wait(), Ok(()));
    }
}
