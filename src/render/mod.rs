//! The files that vconfs writes itself. Nothing here knows where a vCon came from.

pub mod captions;
pub mod html;
pub mod lines;
pub mod mail;
pub mod message;
pub mod meta;
pub mod recent;
pub mod script;
pub mod speech;
pub mod transcript;
pub mod utterance;

/// A transcript or e-mail larger than this is served, but not rendered.
pub const MAX_RENDERED: usize = 64 << 20;
