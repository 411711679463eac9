//! `by-date/` and `by-party/`: folders of links, kept as two sorted tables.

use std::collections::HashSet;

use jiff::tz::Offset;
use parking_lot::{Mutex, MutexGuard};

use super::with_vcon;
use crate::blob::Reservation;
use crate::catalog::{Catalog, Id, stable_hash};
use crate::error::Result;
use crate::text::label;
use crate::tree::inode::{Inode, LinkView, Place};
use crate::vcon::{Party, Vcon};
use crate::work::{pace, parallel};

pub struct Links {
    view: LinkView,
    table: Mutex<Table>,
}

/// Both tables are in order of parent and then of child, so a child's inode is also its place in
/// a listing, whatever else comes and goes.
#[derive(Default)]
pub struct Table {
    /// The state of the catalog that it shows.
    state: u64,
    /// The folders that were read, in order.
    ids: Vec<Id>,
    links: Vec<(Inode, Inode)>,
    directories: Vec<((Inode, Inode), Box<str>)>,
    reservation: Option<Reservation>,
}

impl Table {
    /// The links in `parent` that come after `cursor`.
    pub fn links(&self, parent: Inode, cursor: Inode) -> impl Iterator<Item = Inode> {
        let rest = &self.links[self.links.partition_point(|&edge| edge <= (parent, cursor))..];
        rest.iter().take_while(move |edge| edge.0 == parent).map(|edge| edge.1)
    }

    pub fn directories(&self, parent: Inode, cursor: Inode) -> impl Iterator<Item = (Inode, &str)> {
        let rest = &self.directories
            [self.directories.partition_point(|(edge, _)| *edge <= (parent, cursor))..];
        rest.iter()
            .take_while(move |(edge, _)| edge.0 == parent)
            .map(|(edge, name)| (edge.1, &**name))
    }

    pub fn has_children(&self, directory: Inode) -> bool {
        self.links(directory, Inode(0)).next().is_some()
            || self.directories(directory, Inode(0)).next().is_some()
    }

    fn sort(&mut self) {
        self.links.sort_unstable();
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

    /// The table, up to date.
    pub fn table(&self, catalog: &Catalog) -> Result<MutexGuard<'_, Table>> {
        let mut table = match self.table.try_lock() {
            Some(table) => table,
            None => pace::wait().map(|()| self.table.lock())?,
        };
        if table.state != catalog.index().state() {
            pace::wait()?;
            self.update(catalog, &mut table);
        }
        Ok(table)
    }

    fn update(&self, catalog: &Catalog, table: &mut Table) {
        let (state, mut ids) = {
            let index = catalog.index();
            (index.state(), index.after(None).map(|(_, id, _)| id).collect::<Vec<_>>())
        };
        let new: Vec<Id> =
            ids.iter().copied().filter(|id| table.ids.binary_search(id).is_err()).collect();
        ids.sort_unstable();
        let any_gone = table.ids.len() + new.len() > ids.len();
        if any_gone {
            table.links.retain(|(_, link)| matches!(link.place(), Place::Link(id, _) if ids.binary_search(&id).is_ok()));
        }
        let mut sorted = table.directories.len();
        for batch in new.chunks(parallel::BATCH) {
            let paths = parallel::map(batch, |&id| {
                with_vcon(catalog, id, |_, vcon| Ok(vcon.map(|vcon| self.paths(vcon))))
            });
            batch
                .iter()
                .zip(paths)
                .for_each(|(&id, paths)| self.add(table, id, paths.unwrap_or_default()));
            // Most folders are named again and again, so the repeats are not left to pile up.
            if table.directories.len() > sorted + sorted / 2 + 8 * parallel::BATCH {
                table.sort();
                sorted = table.directories.len();
            }
            table.reservation = None;
            table.reservation = Some(catalog.files().cache.reserve(table.weight()));
        }
        table.sort();
        if any_gone {
            table.drop_empty_directories();
        }
        (table.state, table.ids) = (state, ids);
    }

    fn add(&self, table: &mut Table, id: Id, paths: Vec<Vec<String>>) {
        for (path, ordinal) in paths.into_iter().zip(u32::from(self.view == LinkView::ByParty)..) {
            let parent = path.into_iter().fold(self.top(), |parent, name| {
                let directory = self.directory(parent, &name);
                table.directories.push(((parent, directory), name.into()));
                directory
            });
            table.links.push((parent, Place::Link(id, ordinal).into()));
        }
    }

    /// The folders that have a link to `vcon`.
    fn paths(&self, vcon: &Vcon) -> Vec<Vec<String>> {
        if self.view == LinkView::ByDate {
            let day = vcon.start().map(|time| Offset::UTC.to_datetime(time));
            return Vec::from_iter(day.map(|day| {
                ["%Y", "%m", "%d"].map(|field| day.strftime(field).to_string()).into()
            }));
        }
        let mut labels: Vec<String> = vcon.parties.iter().flat_map(party_labels).collect();
        labels.sort();
        labels.dedup();
        labels.into_iter().map(|label| vec![label]).collect()
    }
}

fn party_labels(party: &Party) -> impl Iterator<Item = String> {
    let texts = party.name.clone().into_iter().chain(party.addresses());
    texts.map(|text| label(&text)).filter(|label| !label.is_empty())
}
