//! Symbolic links. No change is told of what one leads to, so each is looked at again and again.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::role::{Purpose, Role, is_hidden};
use super::{Reason, SourceScanner};
use crate::catalog::contents::is_candidate;
use crate::error::{Error, Result};
use crate::store::{Kind, LinkTarget, Version};

pub struct KnownLink {
    /// As it was last seen, with the version of a file.
    target: Result<(LinkTarget, Option<Version>)>,
    /// The last place that it led to.
    led_to: Option<PathBuf>,
    /// The directory that is searched for its sake.
    searched: Option<PathBuf>,
}

pub(super) fn leads_outside() -> Error {
    Error::corrupt(format!("the link is not followed: {}", Error::Outside))
}

fn has_a_candidate_name(key: &Path) -> bool {
    key.file_name().is_some_and(is_candidate)
}

impl SourceScanner {
    fn target_of(&self, link: &Path) -> Result<(LinkTarget, Option<Version>)> {
        let target = self.store().resolve(link)?;
        let is_read = target.is_inside && target.kind == Kind::File;
        let version = is_read.then(|| self.store().stat(&target.key)).transpose()?;
        Ok((target, version.map(|(_, version)| version)))
    }

    pub(super) fn changed_links(&self) -> Vec<PathBuf> {
        self.links
            .iter()
            .filter(|(key, known)| self.target_of(key) != known.target)
            .map(|(key, _)| key.to_owned())
            .collect()
    }

    pub(super) fn visit_link(&mut self, key: &Path, role: Role, reason: Reason) {
        let is_searched =
            role.purpose == Purpose::Source && !key.file_name().is_some_and(is_hidden);
        let is_read = role.may_hold_vcons(key).is_ok() || self.is_named_file(key);
        // Its target may be a directory of vCons.
        let matters = is_read || is_searched && key.extension().is_none();
        let earlier = self.links.remove(key);
        let target = self.target_of(key);
        if earlier.as_ref().is_none_or(|earlier| earlier.target != target) {
            self.touch(key);
            self.links_changed = true;
        }
        let (led_to, searched) =
            earlier.map_or((None, None), |earlier| (earlier.led_to, earlier.searched));
        let mut known = KnownLink { target: target.clone(), led_to, searched };
        // A link dangles just the same when it, or its target, is in a source that is away.
        let check_reachable = |led_to: &Option<PathBuf>| {
            self.context.check_reachable(key)?;
            led_to.iter().try_for_each(|target| self.context.check_reachable(target))
        };
        match target {
            Ok((target, _)) => {
                let is_followed = target.is_inside && target.kind == Kind::Directory && is_searched;
                let searched = is_followed.then(|| target.key.clone());
                self.links_changed |= searched != known.searched;
                known.searched = searched;
                self.visit_target(key, &target, role, reason, is_searched);
                known.led_to = Some(target.key);
            }
            Err(error @ Error::Absent(_)) => match check_reachable(&known.led_to) {
                Ok(()) => {
                    known.searched = None;
                    self.empty_in_index(key);
                    self.forget_file(key);
                    self.cannot_follow(
                        key,
                        Error::corrupt(format!("the link leads nowhere: {error}")),
                        matters,
                    );
                }
                Err(away) => self.cannot_follow(key, away, is_read || known.searched.is_some()),
            },
            Err(error) => self.cannot_follow(key, error, matters),
        }
        // A copy's own links lead to other folders, which are read where they are.
        if !(role.is_in_copy() && known.led_to.is_some() && matches!(known.target, Ok((_, None)))) {
            self.links.insert(key.into(), known);
        }
    }

    fn cannot_follow(&mut self, key: &Path, error: Error, matters: bool) {
        if matters {
            self.fail(key, error);
        } else {
            log::debug!("{}: passed over: {error}", key.display());
            self.failures.forget(key);
        }
    }

    fn visit_target(
        &mut self,
        key: &Path,
        target: &LinkTarget,
        role: Role,
        reason: Reason,
        is_searched: bool,
    ) {
        let is_a_file = target.kind == Kind::File;
        let is_read_where_it_is = is_searched
            && has_a_candidate_name(&target.key)
            && self.is_searched_from_above(&target.key);
        if target.is_inside && is_a_file && !is_read_where_it_is {
            return self.visit_file(key, role, reason);
        }
        self.empty_in_index(key);
        self.forget_file(key);
        if target.is_inside {
            return self.failures.forget(key);
        }
        let may_be_a_vcon = is_a_file
            && (role.may_hold_vcons(key).is_ok()
                || is_searched && has_a_candidate_name(&target.key));
        self.cannot_follow(
            key,
            leads_outside(),
            may_be_a_vcon || is_searched && target.kind == Kind::Directory,
        );
    }

    /// Those that can be reached from a source, so that a link to its own directory keeps none.
    fn linked_directories(&self) -> BTreeSet<PathBuf> {
        let is_searched = |key: &Path| self.is_named(key) || self.is_searched_from_above(key);
        let mut pending: Vec<PathBuf> =
            self.links.keys().filter(|key| is_searched(key)).map(Path::to_owned).collect();
        let mut reached = BTreeSet::new();
        while let Some(link) = pending.pop() {
            let target = self.links.get(&link).and_then(|known| known.searched.as_ref());
            if let Some(target) = target.filter(|key| !is_searched(key))
                && reached.insert(target.clone())
            {
                pending.extend(self.links.below(target));
            }
        }
        reached
    }

    /// Searches the directories that links lead to and no walk does, and lets go of those that no
    /// link leads to any more.
    pub(super) fn follow_directory_links(&mut self) {
        while std::mem::take(&mut self.links_changed) {
            let wanted = self.linked_directories();
            let linked: BTreeSet<PathBuf> = self
                .roots
                .iter()
                .filter(|(_, root)| root.is_linked)
                .map(|(key, _)| key.clone())
                .collect();
            for key in linked.difference(&wanted).chain(wanted.difference(&linked)) {
                let root = self.roots.entry(key.clone()).or_default();
                root.is_linked = wanted.contains(key);
                if !root.is_linked && !root.is_media && root.files.is_empty() {
                    self.roots.remove(key);
                }
                self.walk(key);
            }
        }
    }
}
