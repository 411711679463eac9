//! The vCons that a vCon refers to: links where they are in the mount, else nested folders.

use super::conversation::{Assembly, Destination};
use super::folder::{Handle, NodeKind};
use super::report::Absent;
use crate::catalog::copy::VCON_JSON;
use crate::content::{Data, External, Media, PathInFolder, Resolver, not_at_hand, open_related};
use crate::error::Result;
use crate::query::Outcome;
use crate::render::meta::Paths;
use crate::vcon::{Code, Nesting, Opened, Problem, Related, Relation, Vcon};

enum Relative {
    Link(String),
    Inside(Data, Option<External>),
}

impl Assembly<'_> {
    pub(super) fn related(
        &mut self,
        destination: &Destination,
        vcon: &Vcon,
        nesting: Nesting,
        resolver: &mut Resolver<'_>,
        paths: &mut Paths,
    ) -> Result<()> {
        let mut group = None;
        for related in &vcon.related {
            let (place, payload) = (related.relation.place(), &related.payload);
            // `zip -r` and `scp -r` follow links: a redacted folder must not bring its original.
            let is_hidden =
                related.relation == Relation::RedactedFrom && !self.catalog.policy().unredacted;
            let target = if is_hidden {
                None
            } else {
                self.target(destination, related, nesting, resolver)?
            };
            paths.extend(
                payload
                    .body
                    .or(payload.link)
                    .map(|body| (body.start, target.is_some().then(|| place.clone()))),
            );
            if !matches!(target, Some(Relative::Inside(..))) {
                self.report.unshown.extend(payload.hashes.iter().cloned());
            }
            let Some(target) = target else { continue };
            let (parent, name) = match related.relation {
                Relation::Group(index) => {
                    let add_group = || {
                        self.nodes.directory(destination.directory, "group", destination.modified)
                    };
                    (*group.get_or_insert_with(add_group), index.to_string())
                }
                _ => (destination.directory, place.clone()),
            };
            match target {
                Relative::Link(path) => {
                    self.nodes.add(parent, name, destination.modified, NodeKind::Link(path.into()));
                }
                Relative::Inside(data, external) => {
                    let modified = external
                        .as_ref()
                        .map_or(destination.modified, |one| one.modified.max(destination.modified));
                    let directory = self.nodes.directory(parent, name, modified);
                    let inner = Destination {
                        directory,
                        prefix: format!("{}{place}/", destination.prefix),
                        modified,
                    };
                    let is_covered = payload.body.is_some() || !payload.hashes.is_empty();
                    let handle = self.nest(&inner, related, data, nesting.inner(is_covered)?)?;
                    self.report.externals.extend(external.map(|external| (handle, external)));
                }
            }
        }
        Ok(())
    }

    fn target(
        &mut self,
        destination: &Destination,
        related: &Related,
        nesting: Nesting,
        resolver: &mut Resolver<'_>,
    ) -> Result<Option<Relative>> {
        let (place, payload) = (related.relation.place(), &related.payload);
        let path = format!("{}{place}", destination.prefix);
        if let Some(name) = related
            .uuid
            .as_deref()
            .and_then(|uuid| self.catalog.link_target(uuid, self.conversation))
        {
            return Ok(Some(Relative::Link(format!(
                "{}{name}",
                "../".repeat(path.split('/').count())
            ))));
        }
        if let Some(span) = payload.body {
            return Ok(Some(Relative::Inside(
                resolver.body(payload, span, false, &place)?.0,
                None,
            )));
        }
        let is_external = resolver.is_external(payload);
        let inner = PathInFolder::Exactly(&format!("{path}/{VCON_JSON}"));
        let media = if is_external { self.finder.find(payload, &inner)? } else { Vec::new() };
        if let Some((data, external)) = resolver.external(media, payload, false, &place)? {
            let is_selected = self.is_selected(&data, related, nesting, &path)?;
            return Ok(is_selected.then_some(Relative::Inside(data, Some(external))));
        }
        if related.uuid.as_deref().is_some_and(|uuid| self.catalog.has_left_out(uuid)) {
            return Ok(None);
        }
        let message = match &related.uuid {
            Some(uuid) => format!("the vCon {uuid} is not among the sources"),
            None => not_at_hand(payload),
        };
        if is_external {
            let is_required =
                matches!(related.relation, Relation::Group(_)) && !payload.hashes.is_empty();
            self.report.absent.push(Absent {
                at: path.clone(),
                message: not_at_hand(payload),
                is_required,
            });
        }
        if is_external || related.uuid.is_some() {
            self.report.remarks.push(Problem::warning(Code::MissingVcon, &path, message));
        }
        Ok(None)
    }

    /// Under `--where`, a vCon in another file has to match for itself.
    fn is_selected(
        &mut self,
        data: &Data,
        related: &Related,
        nesting: Nesting,
        path: &str,
    ) -> Result<bool> {
        if self.catalog.query().is_none() {
            return Ok(true);
        }
        let opened =
            self.open(data, related, nesting.inner(!related.payload.hashes.is_empty())?)?;
        let outcome = self.catalog.selects(&opened, &format!("{path}/"), self.finder)?;
        if let Outcome::Unknown(cause) = &outcome {
            self.report.undecided.push(format!("{path} is undecided: {cause}"));
        }
        Ok(outcome == Outcome::Yes)
    }

    fn open(&self, data: &Data, related: &Related, nesting: Nesting) -> Result<Opened> {
        open_related(data, related, nesting, self.catalog.policy(), &self.catalog.files().cache)
    }

    /// Returns the nested `vcon.json`, which is the body or file as it is.
    fn nest(
        &mut self,
        destination: &Destination,
        related: &Related,
        data: Data,
        nesting: Nesting,
    ) -> Result<Handle> {
        let mut opened = self.open(&data, related, nesting)?;
        let handle = self.nodes.file(destination.directory, VCON_JSON, destination.modified, data);
        self.fill(destination, &mut opened)?;
        Ok(handle)
    }
}
