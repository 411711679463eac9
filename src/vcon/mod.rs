//! What a vCon says, whichever draft or producer it follows, and whether it may be shown.

pub mod body;
pub mod format;
mod model;
mod open;
mod policy;
pub mod schema;
mod status;
pub mod time;

pub use self::model::{Item, Party, Payload, Related, Relation, Section, Vcon, numbered};
pub use self::open::{Nesting, Opened, open};
pub use self::policy::{Policy, Verify};
pub use self::status::{Code, Problem, Severity, Signature, Status};
