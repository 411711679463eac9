//! The bytes that a vCon's objects stand for, inline or external, with their checks.

mod data;
mod media;
mod naming;
mod related;
mod resolve;
pub mod speech;

pub use self::data::{Data, Integrity};
pub use self::media::{Media, Medium, PathInFolder};
pub use self::naming::{numbered_stem, stem};
pub use self::related::open_related;
pub use self::resolve::{Content, External, Resolved, Resolver, not_at_hand};
