//! Which thread does what, and who waits for whom.

mod claims;
pub mod gate;
pub mod pace;
pub mod parallel;
pub mod pool;
mod progress;
mod semaphore;

pub use self::claims::{Claim, Claims};
pub use self::progress::Progress;
pub use self::semaphore::Semaphore;
