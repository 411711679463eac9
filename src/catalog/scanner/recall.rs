//! Keeps the index's listings in step with the scanner's, or takes them in place of the store's.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use super::SourceScanner;
use super::role::{Purpose, Role};
use crate::catalog::contents::Contents;
use crate::catalog::remembered::remember;
use crate::index::{Change, Entry, Index, Listing, Mode};
use crate::store::Kind;

impl Role {
    fn number(self) -> u8 {
        self.purpose as u8 * 2 + u8::from(self.is_media)
    }

    fn is_listed_whole(self) -> bool {
        self.purpose != Purpose::None || self.is_media
    }
}

impl SourceScanner {
    fn writable_index(&self) -> Option<&Index> {
        self.context.index.as_deref().filter(|index| index.mode == Mode::Update)
    }

    pub(super) fn tell_index(&self, change: impl FnOnce() -> Change) {
        self.writable_index().inspect(|index| index.send(change()));
    }

    /// Under `--no-update`, the first scan believes the index.
    pub(super) fn is_trusting(&self) -> bool {
        !self.is_following
            && self.context.index.as_ref().is_some_and(|index| index.mode == Mode::Trust)
    }

    /// What the index has of a directory. Of one that only holds named files, it is those.
    pub(super) fn recall(&self, key: &Path, role: Role) -> Option<Listing> {
        let index = self.context.index.as_ref()?;
        if role.is_listed_whole() {
            return index.listing(key, self.first.as_ref().and_then(|first| first.scope.as_ref()));
        }
        let named = self.roots.get(key)?.files.iter();
        let entries = named.filter_map(|name| Some((name.clone(), index.entry(&key.join(name))?)));
        Some(Listing { role: None, entries: entries.collect() })
    }

    /// The directory's role and names, if the index is believed and has it whole.
    pub(super) fn trust(
        &self,
        key: &Path,
        listing: &Listing,
        role: Role,
    ) -> Option<(Role, Vec<(OsString, Kind)>)> {
        let as_a_copy = (role.purpose == Purpose::Source)
            .then_some(Role { purpose: Purpose::CopiedFolder, ..role });
        let role = [Some(role), as_a_copy]
            .into_iter()
            .flatten()
            .find(|one| listing.role == Some(one.number()))?;
        let named = self.roots.get(key).into_iter().flat_map(|root| &root.files);
        let unlisted = named
            .filter(|name| !listing.entries.contains_key(*name))
            .map(|name| (name.clone(), Kind::File));
        let listed = listing.entries.iter().map(|(name, entry)| (name.clone(), entry.kind));
        self.is_trusting().then(|| (role, listed.chain(unlisted).collect()))
    }

    /// Whether the scanner would miss the name at `key`, if the index lacked it.
    fn matters(&self, key: &Path, kind: Kind, role: Role) -> bool {
        match kind {
            Kind::File => {
                role.may_hold_vcons(key).is_ok()
                    || role.hash_of(key).is_some()
                    || self.is_named_file(key)
            }
            kind => kind != Kind::Other && role.is_listed_whole(),
        }
    }

    /// Tells the index how `names` differ from the `listing` that it has.
    pub(super) fn update_listing(
        &self,
        key: &Path,
        role: Role,
        names: &[(OsString, Kind)],
        listing: &mut Listing,
    ) {
        let Some(index) = self.writable_index() else { return };
        let (mut added, mut unchanged) = (Vec::new(), 0);
        for (name, kind) in names {
            if listing.entries.get(name).is_some_and(|entry| entry.kind == *kind) {
                unchanged += 1;
            } else if self.matters(&key.join(name), *kind, role) {
                added.push((name.clone(), *kind));
            }
        }
        if unchanged < listing.entries.len() {
            let listed: foldhash::HashMap<&OsStr, Kind> =
                names.iter().map(|(name, kind)| (&**name, *kind)).collect();
            let gone =
                listing.entries.extract_if(|name, entry| listed.get(&**name) != Some(&entry.kind));
            gone.for_each(|(name, _)| self.remove_from_index(&key.join(name)));
        }
        if !role.is_listed_whole() {
            added
                .into_iter()
                .for_each(|(name, kind)| index.send(Change::Added(key.join(name), kind)));
        } else if !added.is_empty() || listing.role != Some(role.number()) {
            index.send(Change::Listed { key: key.into(), role: role.number(), added });
        }
    }

    pub(super) fn add_to_index(&self, key: &Path, kind: Kind, role: Role) {
        if self.writable_index().is_some() && self.matters(key, kind, role) {
            self.tell_index(|| Change::Added(key.into(), kind));
        }
    }

    /// What the user named is never taken for deleted.
    pub(super) fn remove_from_index(&self, key: &Path) {
        let mut below =
            self.roots.range(key.to_owned()..).take_while(|(root, _)| root.starts_with(key));
        if !self.is_named_file(key)
            && !below.any(|(_, root)| root.is_source || !root.files.is_empty())
        {
            self.tell_index(|| Change::Removed(key.into()));
        }
    }

    /// For a name that is still there, and leads to no vCon now.
    pub(super) fn empty_in_index(&self, key: &Path) {
        if self.holds_vcons(key) || self.recalled(key).is_some_and(|entry| entry.file != 0) {
            self.tell_index(|| Change::Examined {
                key: key.into(),
                file: 0,
                contents: None,
                is_plain: false,
            });
        }
    }

    pub(super) fn recalled(&self, key: &Path) -> Option<&Entry> {
        self.listing.entries.get(key.file_name()?)
    }

    pub(super) fn store_in_index(&self, key: &Path, contents: &Contents) {
        self.tell_index(|| {
            let (file, stored) = (contents.file.fingerprint(), remember(contents));
            let is_plain = stored.is_some()
                && contents.warning.is_none()
                && super::role::hash_in_name(key).is_none();
            Change::Examined { key: key.into(), file, contents: stored, is_plain }
        });
    }
}
