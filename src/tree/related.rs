//! The vCons that a vCon refers to: links where they are in the mount, else nested folders.

use super::conversation::{Assembly, Destination};
use super::folder::{Handle, NodeKind};
use super::report::Absent;
use crate::catalog::copy::VCON_JSON;
use crate::content::Data;
use crate::content::{External, Resolver, not_at_hand};
use crate::content::{Media, PathInFolder};
use crate::error::{Error, Result};
use crate::render::meta::Paths;
use crate::vcon::{self, Code, Nesting, Opened, Problem, Related, Relation, Vcon};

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
            let target =
                if is_hidden { None } else { self.target(destination, related, resolver)? };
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
            return Ok(Some(Relative::Inside(data, Some(external))));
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

    /// Returns the nested `vcon.json`, which is the body or file as it is.
    fn nest(
        &mut self,
        destination: &Destination,
        related: &Related,
        data: Data,
        nesting: Nesting,
    ) -> Result<Handle> {
        let (policy, filed_as) = (self.catalog.policy(), related.uuid.as_deref());
        let opened = match &data {
            Data::Stored { blob, .. } => blob
                .gunzipped_if_gzip()
                .and_then(|stored| vcon::open(&stored, filed_as, nesting, policy)),
            other => other.read(0, 0).and(Err(Error::BadEncoding)),
        };
        let handle = self.nodes.file(destination.directory, VCON_JSON, destination.modified, data);
        let mut opened = match opened {
            Ok(opened) => opened,
            Err(error) if !error.is_transient() => {
                Opened::unreadable(&self.catalog.files().cache, &error)
            }
            Err(error) => return Err(error),
        };
        if let Some(limit) =
            opened.status.problems.iter().find(|problem| problem.code == Code::Limit)
        {
            return Err(Error::Limit(limit.message.clone()));
        }
        self.fill(destination, &mut opened)?;
        Ok(handle)
    }
}
