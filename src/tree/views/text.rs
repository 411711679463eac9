//! `index.jsonl` and `transcripts.txt`: a piece for each folder, of which only the offsets are kept.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Summary, with_vcon};
use crate::blob::{Cache, Key, Reservation, Worth, part_of};
use crate::catalog::{Catalog, Finder, Id, Listed};
use crate::error::{Error, Result};
use crate::tree::content::{Resolved, Resolver};
use crate::tree::inode::{Inode, Place, TextView};
use crate::tree::speech;
use crate::vcon::Vcon;
use crate::work::{pace, parallel};

/// The view for one state of the catalog. A reader that has it open keeps it through a change.
pub struct Edition {
    pub inode: Inode,
    ids: Vec<Id>,
    /// Where each folder's piece ends.
    ends: OnceLock<Vec<u64>>,
}

impl Edition {
    pub fn size_at_hand(&self) -> Option<u64> {
        self.ends.get().map(|ends| ends.last().copied().unwrap_or(0))
    }

    fn weight(&self) -> usize {
        self.ids.len() * 2 * size_of::<u64>()
    }
}

pub struct Text {
    view: TextView,
    current: Mutex<Option<(Arc<Edition>, Reservation)>>,
    /// The latest that was measured, whose lengths the next one starts from.
    measured: Mutex<Option<Arc<Edition>>>,
}

impl Text {
    pub fn new(view: TextView) -> Self {
        Self { view, current: Mutex::default(), measured: Mutex::default() }
    }

    fn key(&self, what: &str, number: u64) -> Key {
        Key::default().with(what, &[&number.to_le_bytes()[..], &[self.view as u8]].concat())
    }

    /// This is quick: nothing is read until the size or the bytes are wanted.
    pub fn current(&self, catalog: &Catalog) -> Arc<Edition> {
        let (mut current, cache) = (self.current.lock(), &catalog.files().cache);
        let index = catalog.index();
        let inode = Place::ViewFile(self.view, index.state()).into();
        if let Some((edition, _)) = current.as_ref().filter(|(edition, _)| edition.inode == inode) {
            return edition.clone();
        }
        let edition = cache.get(self.key("edition", inode.0)).unwrap_or_else(|| {
            Arc::new(Edition {
                inode,
                ids: index.after(None).map(|(_, id, _)| id).collect(),
                ends: OnceLock::new(),
            })
        });
        if let Some((old, _)) = current.replace((edition.clone(), cache.reserve(edition.weight())))
        {
            cache.put(self.key("edition", old.inode.0), Worth::Costly, old.clone(), old.weight());
        }
        edition
    }

    pub fn edition(&self, catalog: &Catalog, inode: Inode) -> Result<Arc<Edition>> {
        let current = self.current.lock().as_ref().map(|(edition, _)| edition.clone());
        let earlier = || catalog.files().cache.get(self.key("edition", inode.0));
        current.filter(|edition| edition.inode == inode).or_else(earlier).ok_or(Error::Gone)
    }

    pub fn ends<'a>(&self, catalog: &Catalog, edition: &'a Arc<Edition>) -> Result<&'a [u64]> {
        if let Some(ends) = edition.ends.get() {
            return Ok(ends);
        }
        pace::wait()?;
        let mut measured = self.measured.lock();
        let ends = edition.ends.get_or_init(|| self.measure(catalog, edition, measured.as_deref()));
        *measured = Some(edition.clone());
        Ok(ends)
    }

    fn measure(&self, catalog: &Catalog, edition: &Edition, earlier: Option<&Edition>) -> Vec<u64> {
        let known: HashMap<Id, u64, foldhash::fast::RandomState> = earlier
            .into_iter()
            .flat_map(|earlier| {
                let ends = earlier.ends.get().into_iter().flatten();
                earlier
                    .ids
                    .iter()
                    .copied()
                    .zip(ends.scan(0, |start, &end| Some(end - std::mem::replace(start, end))))
            })
            .collect();
        // Reading starts at the start, so the first pieces are kept and the later ones are not.
        let (cache, kept) = (&catalog.files().cache, AtomicUsize::new(0));
        let length = |&id: &Id| {
            let piece = self.render(catalog, id);
            if !piece.is_empty()
                && kept.fetch_add(Cache::weight_of(piece.len()), Ordering::Relaxed)
                    < cache.budget() / 4 * 3
            {
                cache.put(
                    self.key("piece", id.0),
                    Worth::Costly,
                    Arc::new(piece.clone()),
                    piece.len(),
                );
            }
            piece.len() as u64
        };
        let (mut ends, mut end) = (Vec::with_capacity(edition.ids.len()), 0);
        for batch in edition.ids.chunks(parallel::BATCH) {
            let new: Vec<Id> = batch.iter().copied().filter(|id| !known.contains_key(id)).collect();
            let mut lengths = parallel::map(&new, length).into_iter();
            ends.extend(batch.iter().map(|id| {
                end += known.get(id).copied().or_else(|| lengths.next()).unwrap_or(0);
                end
            }));
        }
        ends
    }

    pub fn read(
        &self,
        catalog: &Catalog,
        edition: &Arc<Edition>,
        offset: u64,
        len: usize,
    ) -> Result<Bytes> {
        let (ends, cache) = (self.ends(catalog, edition)?, &catalog.files().cache);
        let start_of = |at: usize| at.checked_sub(1).map_or(0, |previous| ends[previous]);
        let first = ends.partition_point(|&end| end <= offset);
        let wanted =
            (first..ends.len()).take_while(|&at| start_of(at) < offset.saturating_add(len as u64));
        let wanted: Vec<usize> = wanted.filter(|&at| start_of(at) < ends[at]).collect();

        let key = |at: usize| self.key("piece", edition.ids[at].0);
        let pieces = match wanted.iter().map(|&at| cache.get::<Bytes>(key(at))).collect() {
            Some(pieces) => pieces,
            None => {
                pace::wait()?;
                let render = |at: usize| {
                    Ok(self.render(catalog, edition.ids[at]))
                        .map(|piece: Bytes| (piece.clone(), piece.len()))
                };
                let pieces = parallel::map(&wanted, |&at| {
                    cache.get_or_make(key(at), Worth::Cheap, || render(at))
                });
                pieces.into_iter().collect::<Result<Vec<_>>>()?
            }
        };
        let mut bytes = Vec::with_capacity(len);
        for (&at, piece) in wanted.iter().zip(pieces) {
            if piece.len() as u64 != ends[at] - start_of(at) {
                return Err(Error::Changed);
            }
            bytes.extend_from_slice(&part_of(
                &piece,
                offset.saturating_sub(start_of(at)),
                len - bytes.len(),
            ));
        }
        Ok(bytes.into())
    }

    fn render(&self, catalog: &Catalog, id: Id) -> Bytes {
        let text = with_vcon(catalog, id, |listed, vcon| match (self.view, vcon) {
            (TextView::Index, _) => Ok(Summary::of(listed, vcon).json_line()),
            (TextView::Transcripts, Some(vcon)) => transcript_lines(catalog, listed, vcon),
            (TextView::Transcripts, None) => Ok(String::new()),
        });
        text.into_boxed_str().into_boxed_bytes().into()
    }
}

fn transcript_lines(catalog: &Catalog, listed: &Listed, vcon: &Vcon) -> Result<String> {
    let (finder, policy, modified) =
        (&Finder::new(catalog, listed), catalog.policy(), listed.origin.modified());
    let mut resolver =
        Resolver { vcon, finder, policy, prefix: "", modified, problems: Vec::new() };
    let resolve =
        |item| if speech::is_spoken(item) { resolver.resolve(item) } else { Ok(Resolved::Nothing) };
    let resolved: Vec<Resolved> = vcon.items.iter().map(resolve).collect::<Result<_>>()?;
    let (text, name) =
        (speech::Spoken::read(vcon, &resolved).lines().text?, listed.name.to_string());
    let mut lines = String::with_capacity(text.len() + text.lines().count() * (name.len() + 1));
    lines.extend(text.split_inclusive('\n').flat_map(|line| [&name, " ", line]));
    Ok(lines)
}
