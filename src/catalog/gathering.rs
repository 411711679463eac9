//! Gathers a vCon's facts: while the scanner has its file at hand, or later.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use super::{Catalog, Conversation, Finder, Id, Name};
use crate::blob::{Blob, Cache, Key, Worth};
use crate::content::{Media, Medium, PathInFolder};
use crate::document::Document;
use crate::error::{Error, Result};
use crate::facts::{Depth, Facts, Gathered, gather};
use crate::query::Outcome;
use crate::vcon::{self, Nesting, Payload, Policy};

/// Is shown the vCons that the first scan reads whole, on the scanner's threads.
pub trait Observer: Send + Sync {
    fn depth(&self) -> Depth;

    fn observe(&self, sighting: Sighting<'_>, gathered: Gathered);
}

pub struct Sighting<'a> {
    /// The fingerprint of its file's version.
    pub file: u64,
    /// What [`Catalog::fingerprint`] will be, if the vCon keeps this name.
    pub fingerprint: u64,
    pub name: &'a Name,
    pub key: &'a Path,
}

impl Sighting<'_> {
    /// Shows nothing of a vCon that needs another file, or that failed in a way that may pass.
    pub(super) fn show(
        self,
        observer: &dyn Observer,
        document: Document,
        stored: &Blob,
        policy: &Policy,
    ) {
        let (media, id) = (Unscanned::default(), self.name.id());
        let opened =
            vcon::open_document(Ok(document), stored, id.as_deref(), Nesting::default(), policy);
        let gathered =
            opened.and_then(|opened| gather(&opened, "", &media, policy, observer.depth()));
        if let Some(gathered) =
            gathered.ok().filter(|one| !one.may_change && !media.was_asked.get())
        {
            observer.observe(self, gathered);
        }
    }
}

/// Where external files are is not known until the scan is over.
#[derive(Default)]
struct Unscanned {
    was_asked: Cell<bool>,
}

impl Media for Unscanned {
    fn find(&self, _: &Payload, _: &PathInFolder<'_>) -> Result<Vec<Medium>> {
        self.was_asked.set(true);
        Ok(Vec::new())
    }

    fn is_bundled(&self) -> Result<bool> {
        Ok(false)
    }
}

fn cache_key(fingerprint: u64) -> Key {
    Key::default().numbered("gathered", fingerprint)
}

impl Catalog {
    /// Stands for one vCon in one version of its file, under one name.
    pub(super) fn fingerprint(&self, id: Id) -> Option<u64> {
        Some(self.tables.folders.read().get(id)?.fingerprint())
    }

    pub fn gather(&self, conversation: &Conversation, depth: Depth) -> Result<Gathered> {
        let media = Finder::new(self, conversation, false);
        gather(&self.open_briefly(conversation)?, "", &media, self.policy(), depth)
    }

    /// What a listing shows. They are gathered once for as long as the cache has room.
    pub fn facts(&self, conversation: &Conversation) -> Result<Arc<Facts>> {
        if let Some(facts) = self.indexed_facts(conversation) {
            return Ok(facts.into());
        }
        let gather = || {
            let Gathered { facts, outage, may_change, .. } =
                self.gather(conversation, Depth::Listing)?;
            if may_change {
                self.retry(conversation.id);
            }
            let weight = facts.weight();
            outage.map_or(Ok((facts, weight)), Err)
        };
        let key = Key::default().numbered("facts", conversation.id.0);
        self.files().cache.get_or_make(key, Worth::Cheap, gather)
    }

    /// Saves [`Self::gathered_match`] from reading the vCon again.
    pub(super) fn keep_gathered(cache: &Cache, fingerprint: u64, gathered: Gathered) {
        let weight = gathered.weight();
        cache.put(cache_key(fingerprint), Worth::Costly, Arc::new(gathered), weight);
    }

    /// A match of `vconfs search`. It is read again only if the matches have outgrown the cache.
    pub fn gathered_match(
        &self,
        conversation: &Conversation,
        needs_lines: bool,
    ) -> Result<Arc<Gathered>> {
        let fingerprint = self.fingerprint(conversation.id).ok_or(Error::Gone)?;
        if let Some(kept) = self.files().cache.get(cache_key(fingerprint)) {
            return Ok(kept);
        }
        if !needs_lines && let Some(facts) = self.indexed_facts(conversation) {
            return Ok(Gathered { facts, ..Gathered::default() }.into());
        }
        let mut gathered = self.gather(conversation, Depth::Words)?;
        gathered.outage.take().map_or(Ok(()), Err)?;
        // Rot leaves a file's version as it was.
        match self.query().map(|query| query.outcome(&conversation.name.to_string(), &gathered)) {
            Some(Outcome::Unknown(cause)) => {
                Err(Error::Corrupt(format!("it matched, and is undecided now: {cause}")))
            }
            Some(Outcome::No) => Err(Error::corrupt("it matched, and no longer does")),
            _ => Ok(gathered.into()),
        }
    }
}
