//! Inode numbers are computed, not handed out: no table grows, nothing needs `forget`, and they
//! are the same at every mount. From the top: a zero, 2 bits of kind, and 61 of payload.

use crate::catalog::Id;

const KIND_SHIFT: u32 = 61;
const NODE_BITS: u32 = KIND_SHIFT - Id::BITS;
/// Set in the node number of a view's link, which is counted with the folder that it points to.
const LINK: u32 = 1 << (NODE_BITS - 1);
/// The numbers of a folder's nodes are below this. 0 is the folder itself.
pub const NODE_LIMIT: u32 = LINK;
/// Set in the ordinal of a link in `.search`, whose other bits come from its query.
const HIT: u32 = LINK >> 1;
/// Two bits say which view, and the rest are a hash.
const VIEW_SHIFT: u32 = KIND_SHIFT - 2;
const HASH_MASK: u64 = (1 << VIEW_SHIFT) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Inode(pub u64);

/// What a [`super::folder::Folder`] shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Vcon(Id),
    Bundle(Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkView {
    ByDate,
    ByParty,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextView {
    Index,
    Transcripts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Root,
    Bundles,
    Node(Owner, u32),
    /// A folder's link in `by-date` is its first, and those in `by-party` follow.
    Link(Id, u32),
    ViewDirectory(LinkView, u64),
    /// Each state of the catalog has a view file of its own.
    ViewFile(TextView, u64),
    /// `.search`
    Searches,
    /// A folder in that, by a hash of its name.
    Search(u64),
    /// Its `_undecided.txt`, of which each text has a file of its own.
    Undecided(u64),
}

impl Place {
    /// The link to a folder from the search at `directory`.
    pub fn hit(directory: Inode, id: Id) -> Self {
        Self::Link(id, HIT | (directory.0 as u32 % HIT))
    }
}

impl Inode {
    pub const ROOT: Self = Self(1);
    pub const BUNDLES: Self = Self(2);
    const SEARCHES: Self = Self(3);

    pub fn place(self) -> Place {
        let id = Id((self.0 >> NODE_BITS) & ((1 << Id::BITS) - 1));
        let node = (self.0 & ((1 << NODE_BITS) - 1)) as u32;
        let (view, hash) = (self.0 >> VIEW_SHIFT & 3, self.0 & HASH_MASK);
        match self.0 >> KIND_SHIFT {
            _ if self == Self::ROOT => Place::Root,
            _ if self == Self::BUNDLES => Place::Bundles,
            _ if self == Self::SEARCHES => Place::Searches,
            0 if node >= LINK => Place::Link(id, node - LINK),
            0 => Place::Node(Owner::Vcon(id), node),
            1 => Place::Node(Owner::Bundle(id), node),
            2 if view == 0 => Place::ViewDirectory(LinkView::ByDate, hash),
            2 if view == 1 => Place::ViewDirectory(LinkView::ByParty, hash),
            2 => Place::Search(hash),
            _ if view == 0 => Place::ViewFile(TextView::Index, hash),
            _ if view == 1 => Place::ViewFile(TextView::Transcripts, hash),
            _ => Place::Undecided(hash),
        }
    }
}

impl From<Place> for Inode {
    fn from(place: Place) -> Self {
        let node =
            |kind: u64, id: Id, node: u32| kind << KIND_SHIFT | id.0 << NODE_BITS | u64::from(node);
        let view = |kind: u64, view: u64, hash: u64| {
            kind << KIND_SHIFT | view << VIEW_SHIFT | hash & HASH_MASK
        };
        Self(match place {
            Place::Root => Self::ROOT.0,
            Place::Bundles => Self::BUNDLES.0,
            Place::Node(Owner::Vcon(id), number) => node(0, id, number),
            Place::Node(Owner::Bundle(id), number) => node(1, id, number),
            Place::Link(id, ordinal) => node(0, id, LINK | ordinal),
            Place::ViewDirectory(which, hash) => view(2, which as u64, hash),
            Place::ViewFile(which, state) => view(3, which as u64, state),
            Place::Searches => Self::SEARCHES.0,
            Place::Search(hash) => view(2, 2, hash),
            Place::Undecided(hash) => view(3, 2, hash),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_place_has_a_number_of_its_own() {
        let (first, last) = (Id(1), Id((1 << Id::BITS) - 1));
        for place in [
            Place::Root,
            Place::Bundles,
            Place::Node(Owner::Vcon(first), 0),
            Place::Node(Owner::Vcon(last), NODE_LIMIT - 1),
            Place::Node(Owner::Bundle(last), 7),
            Place::Link(last, 3),
            Place::ViewDirectory(LinkView::ByParty, 5),
            Place::ViewFile(TextView::Index, HASH_MASK),
            Place::Searches,
            Place::Search(HASH_MASK),
            Place::Undecided(1),
            Place::hit(Inode(u64::MAX), last),
        ] {
            assert_eq!(Inode::from(place).place(), place);
            assert!(i64::try_from(Inode::from(place).0).is_ok());
        }
    }
}
