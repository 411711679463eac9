//! `by-date/` and `by-party/`: folders of links, kept as two sorted tables.

use std::collections::{HashMap, HashSet};

use jiff::tz::Offset;
use parking_lot::{Mutex, MutexGuard};

use super::{log_withheld, read_for_view};
use crate::blob::{Key, Reservation};
use crate::catalog::{Catalog, Conversation, Id};
use crate::error::Result;
use crate::hashing::stable_hash;
use crate::text::label;
use crate::tree::inode::{Inode, LinkView, Place};
use crate::work::{pace, parallel};

pub struct Links {
    view: LinkView,
    table: Mutex<LinkTable>,
}

/// Both tables are in order of parent and then of cursor, which follows from a child's name alone.
/// So a listing goes on at the right place, whatever comes, goes or changes.
#[derive(Default)]
pub struct LinkTable {
    /// The state of the catalog that it shows.
    state: u64,
    /// The folders that were read, in order.
    ids: Vec<Id>,
    links: Vec<((Inode, u64), Inode)>,
    directories: Vec<((Inode, Inode), Box<str>)>,
    /// Of the directories that are not in the top, which are months and days.
    parents: HashMap<Inode, Inode>,
    reservation: Option<Reservation>,
}

impl LinkTable {
    /// The links in `parent` that come after `cursor`, each after its own.
    pub fn links(&self, parent: Inode, cursor: u64) -> impl Iterator<Item = (u64, Inode)> {
        let rest = &self.links[self.links.partition_point(|(at, _)| *at <= (parent, cursor))..];
        rest.iter().take_while(move |(at, _)| at.0 == parent).map(|&(at, link)| (at.1, link))
    }

    pub fn directories(&self, parent: Inode, cursor: Inode) -> impl Iterator<Item = (Inode, &str)> {
        let rest = &self.directories
            [self.directories.partition_point(|(edge, _)| *edge <= (parent, cursor))..];
        rest.iter()
            .take_while(move |(edge, _)| edge.0 == parent)
            .map(|(edge, name)| (edge.1, &**name))
    }

    pub fn has_children(&self, directory: Inode) -> bool {
        self.links(directory, 0).next().is_some()
            || self.directories(directory, Inode(0)).next().is_some()
    }

    fn sort(&mut self) {
        self.links.sort_unstable();
        self.links.dedup();
        self.directories.sort_unstable_by_key(|(edge, _)| *edge);
        self.directories.dedup_by_key(|(edge, _)| *edge);
    }

    fn drop_empty_directories(&mut self) {
        loop {
            let empty = self
                .directories
                .iter()
                .map(|(edge, _)| edge.1)
                .filter(|&one| !self.has_children(one));
            let empty: HashSet<Inode> = empty.collect();
            if empty.is_empty() {
                return;
            }
            self.directories.retain(|(edge, _)| !empty.contains(&edge.1));
        }
    }

    fn weight(&self) -> usize {
        size_of_val(&self.ids[..])
            + size_of_val(&self.links[..])
            + 2 * size_of_val(&self.directories[..])
    }
}

impl Links {
    pub fn new(view: LinkView) -> Self {
        Self { view, table: Mutex::default() }
    }

    pub fn top(&self) -> Inode {
        Place::ViewDirectory(self.view, 0).into()
    }

    /// The inode that the folder `name` in `parent` has, if it exists.
    pub fn directory(&self, parent: Inode, name: &str) -> Inode {
        Place::ViewDirectory(self.view, stable_hash((parent, name))).into()
    }

    pub fn parent(&self, catalog: &Catalog, directory: Inode) -> Result<Inode> {
        if directory == self.top() {
            return Ok(Inode::ROOT);
        }
        Ok(self.table(catalog)?.parents.get(&directory).copied().unwrap_or(self.top()))
    }

    /// The table, up to date.
    pub fn table(&self, catalog: &Catalog) -> Result<MutexGuard<'_, LinkTable>> {
        let is_current = |table: &MutexGuard<'_, LinkTable>| table.state == catalog.state();
        if let Some(table) = self.table.try_lock().filter(is_current) {
            return Ok(table);
        }
        pace::wait()?;
        let _claim =
            catalog.files().cache.claim(Key::default().numbered("links", self.view as u64))?;
        let mut table = self.table.lock();
        if !is_current(&table) {
            let mark = catalog.mark();
            pace::patiently(|| self.update(catalog, &mut table))?;
            if catalog.has_missed_vcons_since(mark) {
                pace::patiently(|| self.update(catalog, &mut table))?;
            }
        }
        Ok(table)
    }

    /// After a failure the table keeps what was read, and is not current.
    fn update(&self, catalog: &Catalog, table: &mut LinkTable) -> Result<()> {
        let (state, mut ids) = catalog.ids();
        ids.sort_unstable();
        let is_shown = |id: &Id| ids.binary_search(id).is_ok();
        let known = table.ids.len();
        table.ids.retain(is_shown);
        let any_gone = table.ids.len() < known;
        if any_gone {
            table
                .links
                .retain(|(_, link)| matches!(link.place(), Place::Link(id, _) if is_shown(&id)));
        }
        let new: Vec<Id> =
            ids.iter().copied().filter(|id| table.ids.binary_search(id).is_err()).collect();
        let read = self.read(catalog, table, &new);
        table.ids.sort_unstable();
        table.ids.dedup();
        table.sort();
        if any_gone {
            table.drop_empty_directories();
        }
        table.state = if read.is_ok() { state } else { !state };
        read
    }

    fn read(&self, catalog: &Catalog, table: &mut LinkTable, ids: &[Id]) -> Result<()> {
        let mut sorted = table.directories.len();
        for batch in catalog.source_order(ids).chunks(parallel::BATCH) {
            let read = |&at: &u32| {
                read_for_view(catalog, ids[at as usize], |one| {
                    Ok((one.name.cursor(), self.paths(catalog, one)?))
                })
            };
            for (&at, found) in batch.iter().zip(parallel::try_map(batch, read)?) {
                let (id, (cursor, paths)) = found.unwrap_or((ids[at as usize], (0, Vec::new())));
                self.add(table, id, cursor, paths);
                table.ids.push(id);
            }
            // Most folders are named again and again, so the repeats are not left to pile up.
            if table.directories.len() > sorted + sorted / 2 + 8 * parallel::BATCH {
                table.sort();
                sorted = table.directories.len();
            }
            let weight = table.weight();
            table
                .reservation
                .get_or_insert_with(|| catalog.files().cache.reserve(0))
                .resize(weight);
        }
        Ok(())
    }

    fn add(&self, table: &mut LinkTable, id: Id, cursor: u64, paths: Vec<Vec<String>>) {
        for (path, ordinal) in paths.into_iter().zip(u32::from(self.view == LinkView::ByParty)..) {
            let parent = path.into_iter().fold(self.top(), |parent, name| {
                let directory = self.directory(parent, &name);
                table.parents.extend((parent != self.top()).then_some((directory, parent)));
                table.directories.push(((parent, directory), name.into()));
                directory
            });
            table.links.push(((parent, cursor), Place::Link(id, ordinal).into()));
        }
    }

    /// The folders that have a link to `conversation`.
    fn paths(&self, catalog: &Catalog, conversation: &Conversation) -> Result<Vec<Vec<String>>> {
        let facts = catalog.facts(conversation)?;
        if facts.withheld.is_some() {
            log_withheld(conversation, &facts.problems);
        }
        if self.view == LinkView::ByDate {
            let day = facts.start.map(|time| Offset::UTC.to_datetime(time));
            let path = day
                .map(|day| ["%Y", "%m", "%d"].map(|field| day.strftime(field).to_string()).into());
            return Ok(Vec::from_iter(path));
        }
        let mut labels: Vec<String> =
            facts.names.iter().chain(&facts.addresses).map(|text| label(text)).collect();
        labels.sort();
        labels.dedup();
        Ok(labels.into_iter().filter(|label| !label.is_empty()).map(|label| vec![label]).collect())
    }
}
