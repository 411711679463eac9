//! Opens a vCon that may have been named without being read.

use super::{Catalog, Listed, Name, Origin};
use crate::blob::Blob;
use crate::document::Document;
use crate::document::split::split;
use crate::error::{Error, Result};
use crate::jose::header_uuids;
use crate::vcon::{self, Code, Nesting, Opened};

impl Catalog {
    pub fn open(&self, listed: &Listed) -> Result<Opened> {
        let id = listed.name.id();
        let open =
            |stored: &Blob| vcon::open(stored, id.as_deref(), Nesting::default(), self.policy());
        let opened = listed.origin.stored(self.files()).and_then(|stored| {
            let opened = open(&stored)?;
            let is_unparsable =
                matches!(&opened.status.problems[..], [only] if only.code == Code::Unparsable);
            match (is_unparsable && id.is_some()).then(|| self.own_part(listed, &stored)) {
                Some(Ok(Some(part))) => open(&part),
                Some(Err(error)) if error.is_transient() => Err(error),
                _ => Ok(opened),
            }
        });
        if opened.as_ref().is_err_and(|error| *error != Error::Busy) {
            self.suspect(listed.origin.path(), false);
        }
        opened
    }

    /// An entry may prove to be wrapped in an array or a string, and a file whose ends were probed
    /// may prove to hold several vCons.
    fn own_part(&self, listed: &Listed, stored: &Blob) -> Result<Option<Blob>> {
        let is_own = |document: &Document| {
            let id = header_uuids(document)
                .into_iter()
                .next()
                .or_else(|| document.root().get("uuid").text());
            id.as_deref().and_then(Name::of_id) == Some(listed.name.claim())
        };
        let found = split(stored, is_own)?;
        if found.parts.len() + found.foreign > 1 {
            // In a bundle the others would have no name, so the entry stays withheld, and whole.
            if !matches!(listed.origin, Origin::File(..))
                || found.parts.iter().all(|(_, part)| part.is_none())
            {
                return Ok(None);
            }
            let path = listed.origin.path();
            log::warn!(
                "{}: it holds {} vCons; showing them all",
                path.display(),
                found.parts.len()
            );
            self.suspect(path, true);
        }
        let own = found.parts.iter().find(|(_, is_own)| *is_own == Some(true));
        Ok(own.map(|(part, _)| part.of(&found.text)))
    }
}
