//! Which thread does what.

pub mod pace;
pub mod parallel;
pub mod pool;
