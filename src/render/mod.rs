//! The files that vconfs writes itself. Nothing here knows where a vCon came from.

pub mod captions;
pub mod lines;
pub mod mail;
pub mod meta;
pub mod transcript;

/// A transcript or e-mail larger than this is served, but not rendered.
pub const MAX_RENDERED: usize = 64 << 20;
