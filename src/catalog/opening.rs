//! Opens a vCon that may have been named without being read.

use std::sync::Arc;

use super::Catalog;
use super::contents::Identity;
use super::context::Context;
use super::locator::{Extent, Locator};
use super::record::{Condition, Conversation};
use super::scanner::Reason;
use crate::blob::{Blob, Worth};
use crate::bundle::Bundle;
use crate::document::split::split;
use crate::error::{Error, Result};
use crate::vcon::{self, Code, Nesting, Opened};

type ReadStored = fn(&Context, &Locator) -> Result<Blob>;

impl Catalog {
    /// A vCon that cannot be read, or has stopped parsing, is an error and is not withheld. As a
    /// withheld folder it would look as if its other files had been deleted.
    pub fn open(&self, conversation: &Conversation) -> Result<Opened> {
        self.open_with(conversation, Context::stored)
    }

    /// The same, but quicker. It may hold the whole file in memory, so the result must not be cached.
    pub fn open_briefly(&self, conversation: &Conversation) -> Result<Opened> {
        self.open_with(conversation, Context::stored_in_memory)
    }

    fn open_with(&self, conversation: &Conversation, read: ReadStored) -> Result<Opened> {
        let opened = self.open_stored(conversation, read);
        if opened.as_ref().is_err_and(|error| error.is_transient() && *error != Error::Busy) {
            self.suspect(conversation.locator.key.clone());
        }
        opened
    }

    fn open_stored(&self, conversation: &Conversation, read: ReadStored) -> Result<Opened> {
        let no_longer_parses = || Error::corrupt("its file no longer parses");
        if conversation.condition == Condition::Damaged {
            return Err(no_longer_parses());
        }
        let id = conversation.name.id();
        let open =
            |stored: &Blob| vcon::open(stored, id.as_deref(), Nesting::default(), self.policy());
        let stored = read(&self.context, &conversation.locator)?;
        let opened = open(&stored)?;
        if !matches!(&opened.status.problems[..], [only] if only.code == Code::Unparsable) {
            self.note_that_it_parses(conversation);
            return Ok(opened);
        }
        stored.check()?;
        match id.as_ref().map(|_| self.own_part(conversation, &stored)) {
            Some(Ok(Some(part))) => open(&part),
            Some(Err(error)) if error.is_transient() => Err(error),
            _ if conversation.condition == Condition::Rewritten
                || self.once_parsed(conversation) =>
            {
                Err(no_longer_parses())
            }
            _ => Ok(opened),
        }
    }

    /// An entry may prove to be wrapped in an array or a string, and a file whose ends were probed
    /// may prove to hold several vCons.
    fn own_part(&self, conversation: &Conversation, stored: &Blob) -> Result<Option<Blob>> {
        let claim = conversation.name.claim();
        let found =
            split(stored, |one| Identity::of(&one.document).name().as_ref() == Some(&claim))?;
        if found.parts.len() + found.foreign > 1 {
            // In a bundle the others would have no name, so the entry stays withheld, and whole.
            let Locator { key, extent: Extent::Whole, .. } = &conversation.locator else {
                return Ok(None);
            };
            if found.parts.iter().all(|(_, part)| part.is_none()) {
                return Ok(None);
            }
            log::warn!("{}: it holds {} vCons; showing them all", key.display(), found.parts.len());
            self.look_again(key.clone(), Reason::ReadWhole);
        }
        let own = found.parts.iter().find(|(_, is_own)| *is_own == Some(true));
        Ok(own.map(|(part, _)| part.of(&found.text)))
    }

    /// The bundle that a vCon is an entry of, if it is one.
    pub(super) fn bundle_of(&self, locator: &Locator) -> Result<Option<Arc<Bundle>>> {
        let Extent::Entry(_) = locator.extent else { return Ok(None) };
        let folders = self.tables.bundles.read().clone();
        let zip = folders.with_key(&locator.key).and_then(|folder| folder.source.zip.as_ref());
        if let Some((_, bundle)) = zip.filter(|(file, _)| file.version == locator.version) {
            return Ok(Some(bundle.clone()));
        }
        // A reader is still in a folder of an earlier version.
        let file = self.context.file(locator);
        let open = || {
            let (bundle, _) = Bundle::open(file.clone(), self.context.password.as_ref(), |_| ())?;
            let weight = bundle.weight();
            Ok((bundle, weight))
        };
        self.files()
            .cache
            .get_or_make(file.key().with("bundle", &[]), Worth::Costly, open)
            .map(Some)
    }
}
