//! The folders of `.bundles/`: one for each bundle, and for each that a copy of a mount kept.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use super::id::{Id, Ids};
use super::locator::SourceFile;
use super::name::listing_cursor;
use crate::bundle::Bundle;
use crate::text::shortened;

#[derive(Clone)]
pub struct BundleSource {
    pub key: PathBuf,
    pub modified: Timestamp,
    /// `None` for a directory in a copy of a mount.
    pub zip: Option<(Arc<SourceFile>, Arc<Bundle>)>,
}

impl BundleSource {
    fn identity(&self) -> (&Path, Timestamp, Option<u64>) {
        (&self.key, self.modified, self.zip.as_ref().map(|(file, _)| file.fingerprint()))
    }
}

#[derive(Clone)]
pub struct BundleFolder {
    pub name: String,
    pub id: Id,
    pub source: BundleSource,
}

impl BundleFolder {
    pub fn cursor(&self) -> u64 {
        listing_cursor(&self.name)
    }
}

/// It never changes; a new one takes its place.
#[derive(Default)]
pub struct BundleFolders {
    /// In order of cursor.
    all: Vec<BundleFolder>,
    by_id: HashMap<Id, usize>,
    by_key: HashMap<PathBuf, usize>,
    /// What the last change replaced, for a reader who is still inside.
    replaced: HashMap<Id, BundleFolder>,
}

impl BundleFolders {
    /// Of several `sources` with one name, the first keeps it. A folder keeps its id unless it is
    /// `stale`. Also returns the names that lead elsewhere now.
    pub fn next(
        &self,
        sources: Vec<BundleSource>,
        stale: &HashSet<Id>,
        ids: &mut Ids,
    ) -> (Self, Vec<String>) {
        let (mut all, mut counts) = (Vec::new(), HashMap::<String, usize>::new());
        let (mut names, mut taken) = (HashSet::new(), HashSet::new());
        for source in sources {
            let base = source.key.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let mut name = base.clone();
            while !names.insert(name.clone()) {
                let count = counts.entry(base.clone()).or_insert(1);
                *count += 1;
                name = format!("{}~{count}", shortened(&base, 240));
            }
            let is_the_same = |old: &&BundleFolder| {
                old.source.identity() == source.identity() && !stale.contains(&old.id)
            };
            let id = self.find(&name).filter(is_the_same).map(|old| old.id).unwrap_or_else(|| {
                ids.assign((&name, source.identity()), |id| {
                    taken.contains(&id) || self.get(id).is_some()
                })
            });
            taken.insert(id);
            all.push(BundleFolder { name, id, source });
        }
        all.sort_by_cached_key(BundleFolder::cursor);
        let mut replaced: HashMap<_, _> = self
            .all
            .iter()
            .filter(|old| !taken.contains(&old.id))
            .map(|old| (old.id, old.clone()))
            .collect();
        replaced.keys().for_each(|&id| ids.give_up(id));
        let added = all.iter().filter(|new| !self.by_id.contains_key(&new.id));
        let changed = replaced.values().chain(added).map(|one| one.name.clone()).collect();
        // A snapshot of many bundles comes as several changes.
        let room = all.len().saturating_sub(replaced.len());
        replaced.extend(self.replaced.iter().take(room).map(|(&id, old)| (id, old.clone())));
        (Self::of(all, replaced), changed)
    }

    fn of(all: Vec<BundleFolder>, replaced: HashMap<Id, BundleFolder>) -> Self {
        let by_id = all.iter().zip(0..).map(|(one, at)| (one.id, at)).collect();
        let by_key = all.iter().zip(0..).map(|(one, at)| (one.source.key.clone(), at)).collect();
        Self { all, by_id, by_key, replaced }
    }

    pub fn only(&self, is_wanted: impl Fn(&BundleSource) -> bool) -> Self {
        Self::of(
            self.all.iter().filter(|one| is_wanted(&one.source)).cloned().collect(),
            HashMap::new(),
        )
    }

    pub fn all(&self) -> &[BundleFolder] {
        &self.all
    }

    pub fn is_shown(&self, id: Id) -> bool {
        self.by_id.contains_key(&id)
    }

    /// A folder that is there, or lately was.
    pub fn get(&self, id: Id) -> Option<&BundleFolder> {
        self.by_id.get(&id).map(|&at| &self.all[at]).or_else(|| self.replaced.get(&id))
    }

    pub fn with_key(&self, key: &Path) -> Option<&BundleFolder> {
        self.by_key.get(key).map(|&at| &self.all[at])
    }

    pub fn after(&self, cursor: u64) -> &[BundleFolder] {
        &self.all[self.all.partition_point(|one| one.cursor() <= cursor)..]
    }

    pub fn find(&self, name: &str) -> Option<&BundleFolder> {
        self.after(listing_cursor(name) - 1).first().filter(|one| one.name == name)
    }
}
