//! The views across conversations. Each is built at first use, on all cores and in the
//! sources' order, and after a change opens only the vCons that are new.

mod links;
mod piece;
mod search;
mod summary;
mod text;

pub use self::links::Links;
pub use self::search::{Searches, Undecided};
pub use self::summary::Summary;
pub use self::text::TextFile;
use crate::catalog::{Catalog, Conversation, Id};
use crate::error::Result;
use crate::vcon::Problem;

/// What `read` makes of a folder, or of the one that has just replaced it, with that one's id.
/// `None` for a vCon that was deleted or is damaged. One that is out of reach fails the view, which
/// must never be less than it should.
fn read_for_view<T>(
    catalog: &Catalog,
    id: Id,
    read: impl Fn(&Conversation) -> Result<T>,
) -> Result<Option<(Id, T)>> {
    let unless_damaged = |conversation: &Conversation| match read(conversation) {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.is_transient() => Err(error.at(conversation.describe())),
        Err(error) => {
            log::warn!("{} is left out of a view: {error}", conversation.describe());
            Ok(None)
        }
    };
    Ok(catalog.read_latest(id, unless_damaged)?.and_then(|(id, value)| Some((id, value?))))
}

/// A withheld vCon has a line in `index.jsonl`, and nothing in the other views.
fn log_withheld(conversation: &Conversation, problems: &[Problem]) {
    let why = problems.last().map(|problem| problem.message.as_str()).unwrap_or_default();
    log::warn!("{} is left out of a view: it is withheld: {why}", conversation.describe());
}
