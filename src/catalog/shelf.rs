//! The folders of `.bundles/`: one for each bundle, and for each that a copy of a mount kept.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use super::bundle::Bundle;
use super::index::Id;
use crate::text::shortened;

#[derive(Clone)]
pub enum ShelfSource {
    Bundle(Arc<Bundle>),
    /// `edits` counts the changes inside it since the mount.
    Copied {
        path: PathBuf,
        edits: u64,
    },
}

impl ShelfSource {
    pub fn path(&self) -> &Path {
        match self {
            Self::Bundle(bundle) => &bundle.path,
            Self::Copied { path, .. } => path,
        }
    }
}

impl Hash for ShelfSource {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Bundle(bundle) => bundle.key().hash(state),
            Self::Copied { path, edits } => (path.as_os_str(), edits).hash(state),
        }
    }
}

#[derive(Clone)]
pub struct Shelf {
    pub name: String,
    pub id: Id,
    pub modified: Timestamp,
    pub source: ShelfSource,
}

#[derive(Default)]
pub struct Shelves {
    /// In order of id.
    all: Vec<Shelf>,
    by_name: HashMap<String, Id>,
}

impl Shelves {
    /// Of several with one name, the first keeps it.
    pub fn new(sources: impl Iterator<Item = (ShelfSource, Timestamp)>) -> Self {
        let (mut shelves, mut taken) = (Self::default(), HashMap::<String, usize>::new());
        let mut ids = std::collections::HashSet::new();
        for (source, modified) in sources {
            let base = source.path().file_name().unwrap_or_default().to_string_lossy();
            let mut name = base.to_string();
            while shelves.by_name.contains_key(&name) {
                let count = taken.entry(base.to_string()).or_insert(1);
                *count += 1;
                name = format!("{}~{count}", shortened(&base, 240));
            }
            let mut id = Id::of((&name, &source));
            while !ids.insert(id) {
                id = Id::of(id);
            }
            shelves.by_name.insert(name.clone(), id);
            shelves.all.push(Shelf { name, id, modified, source });
        }
        shelves.all.sort_by_key(|shelf| shelf.id);
        shelves
    }

    pub fn all(&self) -> &[Shelf] {
        &self.all
    }

    pub fn get(&self, id: Id) -> Option<&Shelf> {
        self.all.get(self.all.binary_search_by_key(&id, |shelf| shelf.id).ok()?)
    }

    pub fn find(&self, name: &str) -> Option<&Shelf> {
        self.get(*self.by_name.get(name)?)
    }

    /// The names that lead elsewhere, or nowhere, in `other`.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = String> {
        let differing =
            self.by_name.iter().filter(|(name, id)| other.by_name.get(*name) != Some(id));
        differing.map(|(name, _)| name.clone())
    }
}
