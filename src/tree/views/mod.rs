//! The four views across conversations. Each is built at first use, on all cores, and after a
//! change opens only the vCons that are new.

mod links;
mod summary;
mod text;

pub use self::links::Links;
pub use self::summary::Summary;
pub use self::text::Text;
use crate::catalog::{Catalog, Id, Listed};
use crate::error::{Error, Result};
use crate::vcon::Vcon;

/// Opens a vCon for a view. `read` gets `None` for one that is withheld. A failure costs the view
/// that vCon only, and is logged.
fn with_vcon<T: Default>(
    catalog: &Catalog,
    id: Id,
    read: impl FnOnce(&Listed, Option<&Vcon>) -> Result<T>,
) -> T {
    let Some(listed) = catalog.index().get(id) else { return T::default() };
    let result = catalog.open(&listed).and_then(|opened| read(&listed, opened.vcon.as_ref()));
    result.unwrap_or_else(|error| {
        if error != Error::Busy {
            log::warn!(
                "{}: {} is left out of a view: {error}",
                listed.origin.path().display(),
                listed.name
            );
        }
        if error.is_transient() && error != Error::Busy {
            catalog.retry(id);
        }
        T::default()
    })
}
