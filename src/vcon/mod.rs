//! What a vCon says, whichever draft or producer it follows, and whether it may be shown.

mod beside_payload;
pub mod body;
pub mod format;
mod list;
mod model;
mod open;
pub mod party;
mod policy;
mod read;
pub mod schema;
mod session;
mod status;
pub mod time;
mod unread;

pub use self::list::numbered;
pub use self::model::{Ignored, Item, Payload, Related, Relation, Section, Topic, Vcon};
pub use self::open::{Nesting, Opened, open, open_document};
pub use self::party::{Parties, Party};
pub use self::policy::{Policy, Verify};
pub use self::session::Sessions;
pub use self::status::{Code, Form, Problem, Severity, Signature, Status};
