//! `index.jsonl` and `transcripts.txt`: a piece for each folder, of which only the offsets are kept.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{piece, read_for_view};
use crate::blob::{Cache, Key, MAX_SHELVED, Reservation, SpillBatch, Worth, part_of};
use crate::catalog::{Catalog, Id, Mark};
use crate::error::{Error, Result};
use crate::tree::inode::{Inode, Place, TextView};
use crate::work::{pace, parallel};

/// The view for one state of the catalog. A reader that has it open keeps it through a change.
pub struct Edition {
    pub inode: Inode,
    mark: Mark,
    ids: Vec<Id>,
    pieces: OnceLock<Vec<Piece>>,
}

/// One folder's lines. It is of a later version than the edition has, if that could not be read.
#[derive(Clone, Copy)]
pub struct Piece {
    id: Id,
    end: u64,
}

impl Edition {
    pub fn size_at_hand(&self) -> Option<u64> {
        self.pieces.get().map(|pieces| pieces.last().map_or(0, |last| last.end))
    }

    fn weight(&self) -> usize {
        self.ids.len() * (size_of::<Id>() + size_of::<Piece>())
    }
}

pub struct TextFile {
    view: TextView,
    current: Mutex<Option<(Arc<Edition>, Reservation)>>,
    /// The latest that was measured, whose lengths the next one starts from.
    measured: Mutex<Option<Arc<Edition>>>,
}

impl TextFile {
    pub fn new(view: TextView) -> Self {
        Self { view, current: Mutex::default(), measured: Mutex::default() }
    }

    fn key(&self, what: &str, number: u64) -> Key {
        Key::default().with(what, &[&number.to_le_bytes()[..], &[self.view as u8]].concat())
    }

    /// This is quick: nothing is read until the size or the bytes are wanted.
    pub fn current(&self, catalog: &Catalog) -> Arc<Edition> {
        let (mut current, cache) = (self.current.lock(), &catalog.files().cache);
        let inode_at = |state| Inode::from(Place::ViewFile(self.view, state));
        if let Some((edition, _)) =
            current.as_ref().filter(|(one, _)| one.inode == inode_at(catalog.state()))
        {
            return edition.clone();
        }
        let (mark, (state, ids)) = (catalog.mark(), catalog.ids());
        let new =
            || Arc::new(Edition { inode: inode_at(state), mark, ids, pieces: OnceLock::new() });
        let edition = cache.get(self.key("edition", inode_at(state).0)).unwrap_or_else(new);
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

    pub fn pieces<'a>(&self, catalog: &Catalog, edition: &'a Arc<Edition>) -> Result<&'a [Piece]> {
        if let Some(pieces) = edition.pieces.get() {
            return Ok(pieces);
        }
        pace::wait()?;
        let _claim = catalog.files().cache.claim(self.key("measuring", 0))?;
        if let Some(pieces) = edition.pieces.get() {
            return Ok(pieces);
        }
        let earlier = self.measured.lock().clone();
        let pieces = pace::patiently(|| self.measure(catalog, &edition.ids, earlier.as_deref()))?;
        // The kernel then looks the name up again, and gets an edition that has them.
        if catalog.has_missed_vcons_since(edition.mark) {
            return Err(Error::Gone);
        }
        *self.measured.lock() = Some(edition.clone());
        Ok(edition.pieces.get_or_init(|| pieces))
    }

    fn measure(
        &self,
        catalog: &Catalog,
        ids: &[Id],
        earlier: Option<&Edition>,
    ) -> Result<Vec<Piece>> {
        let earlier = earlier.and_then(|earlier| earlier.pieces.get()).into_iter().flatten();
        let lengths = earlier.scan(0, |start, piece| {
            Some((piece.id, piece.end - std::mem::replace(start, piece.end)))
        });
        let known: HashMap<Id, u64, foldhash::fast::RandomState> = lengths.collect();
        // Each `end` is the piece's own length, until they are summed.
        let mut pieces: Vec<Piece> =
            ids.iter().map(|&id| Piece { id, end: known.get(&id).copied().unwrap_or(0) }).collect();
        let new: Vec<usize> = (0..ids.len()).filter(|&at| !known.contains_key(&ids[at])).collect();
        let order = catalog.source_order(&new.iter().map(|&at| ids[at]).collect::<Vec<_>>());

        // Reading starts at the start, so as many of the first pieces are kept as seem to fit. The
        // others go to the disk, since reading them back costs a fifth of making them again.
        let (cache, weight, count) =
            (&catalog.files().cache, AtomicUsize::new(0), AtomicUsize::new(0));
        let (spill, room) = (SpillBatch::new(cache), cache.room_beside_spill(new.len()));
        let measure = |&number: &u32| {
            let found = read_for_view(catalog, ids[new[number as usize]], |one| {
                piece::render(self.view, catalog, one)
            })?;
            let Some((id, text)) = found else { return Ok::<_, Error>(None) };
            let (len, own_weight) = (text.len(), Cache::weight_of(text.len()));
            let mean = (weight.fetch_add(own_weight, Ordering::Relaxed) + own_weight)
                / (count.fetch_add(1, Ordering::Relaxed) + 1);
            if len > 0 && (number as usize).saturating_mul(mean) < room {
                cache.put(self.key("piece", id.0), Worth::Costly, Arc::new(text), len);
            } else if len > 0 && (number as usize) < MAX_SHELVED {
                spill.add(self.key("piece", id.0), text);
            }
            Ok(Some(Piece { id, end: len as u64 }))
        };
        for batch in order.chunks(parallel::BATCH) {
            for (&number, piece) in batch.iter().zip(parallel::try_map(batch, measure)?) {
                let place = &mut pieces[new[number as usize]];
                *place = piece.unwrap_or(*place);
            }
        }
        let mut end = 0;
        for piece in &mut pieces {
            end += piece.end;
            piece.end = end;
        }
        Ok(pieces)
    }

    pub fn read(
        &self,
        catalog: &Catalog,
        edition: &Arc<Edition>,
        offset: u64,
        len: usize,
    ) -> Result<Bytes> {
        let (pieces, cache) = (self.pieces(catalog, edition)?, &catalog.files().cache);
        let start_of = |at: usize| at.checked_sub(1).map_or(0, |previous| pieces[previous].end);
        let first = pieces.partition_point(|piece| piece.end <= offset);
        let wanted = (first..pieces.len())
            .take_while(|&at| start_of(at) < offset.saturating_add(len as u64));
        let wanted: Vec<usize> = wanted.filter(|&at| start_of(at) < pieces[at].end).collect();

        let key = |at: usize| self.key("piece", pieces[at].id.0);
        let kept = |key| {
            cache
                .get::<Bytes>(key)
                .map(Arc::unwrap_or_clone)
                .or_else(|| cache.spilled(key, 0, usize::MAX))
        };
        let texts: Vec<Bytes> = match wanted.iter().map(|&at| kept(key(at))).collect() {
            Some(texts) => texts,
            None => {
                pace::wait()?;
                let render = |at: usize| {
                    let text =
                        piece::render(self.view, catalog, &catalog.conversation(pieces[at].id)?)?;
                    Ok((text.clone(), text.len()))
                };
                parallel::try_map(&wanted, |&at| {
                    let make = || cache.get_or_make(key(at), Worth::Cheap, || render(at));
                    kept(key(at)).map_or_else(|| make().map(Arc::unwrap_or_clone), Ok)
                })?
            }
        };
        let mut bytes = Vec::with_capacity(len);
        for (&at, text) in wanted.iter().zip(texts) {
            if text.len() as u64 != pieces[at].end - start_of(at) {
                return Err(Error::Changed);
            }
            bytes.extend_from_slice(&part_of(
                &text,
                offset.saturating_sub(start_of(at)),
                len - bytes.len(),
            ));
        }
        Ok(bytes.into())
    }
}
