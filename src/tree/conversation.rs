//! Builds one vCon's folder.

use jiff::Timestamp;

use super::folder::{Builder, Folder, Handle, NodeKind, TOP};
use super::mail::{PartFile, parts_of};
use super::report::{Absent, Report};
use crate::catalog::copy::{META_JSON, PARTIES_JSON, STATUS_JSON, VCON_JSON};
use crate::catalog::{Catalog, Conversation, Finder};
use crate::content::Data;
use crate::content::speech::{Rendered, Spoken};
use crate::content::{Content, Resolved, Resolver, not_at_hand, stem};
use crate::error::{Error, Result};
use crate::render::MAX_RENDERED;
use crate::render::meta::{self, Paths};
use crate::text::one_line;
use crate::vcon::format::media_type_of;
use crate::vcon::{Code, Item, Nesting, Opened, Problem, Section, Vcon, schema};

/// The vCons inside one another share these two limits, or a few could multiply without end.
const MAX_NODES: usize = 1_000_000;
const MAX_NESTED_JSON: usize = 2 * MAX_RENDERED;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Showing,
    Verifying,
}

pub(super) struct Assembly<'a> {
    pub catalog: &'a Catalog,
    pub conversation: &'a Conversation,
    pub finder: &'a Finder<'a>,
    pub nodes: Builder,
    pub report: Report,
    purpose: Purpose,
    json_bytes: usize,
}

/// Where one vCon goes, the outermost or one inside it.
pub(super) struct Destination {
    pub directory: Handle,
    /// Its path within the outermost folder, with its slash.
    pub prefix: String,
    pub modified: Timestamp,
}

pub fn build(
    catalog: &Catalog,
    conversation: &Conversation,
    purpose: Purpose,
) -> Result<(Folder, Report)> {
    let mut opened = catalog.open(conversation)?;
    if conversation.is_duplicate {
        let message = "another vCon has the same id, and other content";
        opened.status.problems.push(Problem::warning(Code::DuplicateUuid, Problem::WHOLE, message));
    }
    let (finder, modified) = (
        Finder::new(catalog, conversation, purpose == Purpose::Verifying),
        conversation.locator.modified(),
    );
    let nodes = Builder::new(conversation.name.to_string(), modified);
    let report = Report { converted: opened.converted.take(), ..Report::default() };
    let mut assembly =
        Assembly { catalog, conversation, finder: &finder, nodes, report, purpose, json_bytes: 0 };
    let destination = Destination { directory: TOP, prefix: String::new(), modified };
    let stored = Data::stored(opened.stored.clone(), Vec::new())?;
    assembly.nodes.file(TOP, VCON_JSON, modified, stored);
    match assembly.fill(&destination, &mut opened) {
        Err(error) if !error.is_transient() => {
            assembly.nodes.truncate(2);
            assembly.report = Report::default();
            opened.fail(&error);
            assembly.fill(&destination, &mut opened)?;
        }
        result => result?,
    }
    assembly.report.is_withheld = !opened.status.readable;
    Ok((assembly.nodes.finish(conversation.locator.key.clone())?, assembly.report))
}

impl Assembly<'_> {
    /// Adds all that a vCon's folder has but `vcon.json`.
    pub fn fill(&mut self, destination: &Destination, opened: &mut Opened) -> Result<()> {
        self.report.may_change |= opened.may_change;
        if let Some(vcon) = &opened.vcon {
            let problems = self.readable(destination, vcon, opened.nesting)?;
            opened.status.problems.extend(problems);
        }
        let status = serde_json::to_string_pretty(&opened.status)
            .map_err(|error| Error::corrupt(error.to_string()))?;
        self.nodes.file(
            destination.directory,
            STATUS_JSON,
            destination.modified,
            Data::rendered(status + "\n"),
        );
        self.report.problems.extend(
            opened.status.problems.iter().map(|problem| destination.locate(problem.clone())),
        );
        Ok(())
    }

    fn readable(
        &mut self,
        destination: &Destination,
        vcon: &Vcon,
        nesting: Nesting,
    ) -> Result<Vec<Problem>> {
        self.json_bytes += vcon.document.root().json().len();
        if self.json_bytes > MAX_NESTED_JSON || self.nodes.len() + vcon.items.len() > MAX_NODES {
            return Err(Error::Limit("the vCons inside it are too many or too large".into()));
        }
        let mut resolver = Resolver {
            vcon,
            media: self.finder,
            policy: self.catalog.policy(),
            prefix: &destination.prefix,
            modified: destination.modified,
            problems: Vec::new(),
        };
        let resolved: Vec<Resolved> =
            vcon.items.iter().map(|item| resolver.resolve(item)).collect::<Result<_>>()?;
        let spoken = Spoken::read(vcon, &resolved);

        let mut paths = Paths::new();
        let of_parts = self.items(destination, vcon, resolved, &spoken, &mut paths)?;
        self.related(destination, vcon, nesting, &mut resolver, &mut paths)?;
        let (directory, modified) = (destination.directory, destination.modified);
        self.nodes.file(
            directory,
            META_JSON,
            modified,
            Data::rendered(meta::meta(&vcon.document, &paths)?),
        );
        self.nodes.file(
            directory,
            PARTIES_JSON,
            modified,
            Data::rendered(meta::parties(&vcon.document)),
        );
        let lines = spoken.lines("");
        if !lines.text.as_ref().is_ok_and(String::is_empty) {
            self.add_rendered(destination, directory, "transcript.txt".into(), lines);
        }
        self.report.notes.extend(vcon.ignored.iter().map(|one| one.message.clone()));
        if self.purpose == Purpose::Verifying {
            self.report
                .remarks
                .extend(schema::check(vcon).into_iter().map(|problem| destination.locate(problem)));
        }
        Ok([resolver.problems, of_parts, spoken.problems].concat())
    }

    fn add_rendered(
        &mut self,
        destination: &Destination,
        directory: Handle,
        name: String,
        file: Rendered,
    ) {
        self.report.may_change |= file.text.as_ref().is_err_and(Error::is_transient);
        let data = file.text.map_or_else(|error| Data::failed(1, error), Data::rendered);
        self.nodes.file(directory, name, file.modified.unwrap_or(destination.modified), data);
    }

    /// Returns the problems with the parts of e-mails.
    fn items(
        &mut self,
        destination: &Destination,
        vcon: &Vcon,
        resolved: Vec<Resolved>,
        spoken: &Spoken<'_>,
        paths: &mut Paths,
    ) -> Result<Vec<Problem>> {
        let (mut section, mut problems) = (None, Vec::new());
        for (item, resolved) in vcon.items.iter().zip(resolved) {
            let payload = &item.payload;
            let content = match resolved {
                Resolved::Content(content) => content,
                Resolved::Nothing => {
                    self.report.unshown.extend(payload.hashes.iter().cloned());
                    continue;
                }
                Resolved::Missing => {
                    let at = format!("{}{}", destination.prefix, item.place());
                    self.report.absent.push(Absent {
                        at,
                        message: not_at_hand(payload),
                        is_required: !payload.file_hashes().is_empty(),
                    });
                    let Some(url) = &payload.url else { continue };
                    let data = Data::rendered(format!("{}\n", one_line(url)));
                    Content {
                        data,
                        extension: "url".into(),
                        declared_type: None,
                        is_json: false,
                        modified: destination.modified,
                        external: None,
                    }
                }
            };
            let directory = match section {
                Some((current, directory)) if current == item.section => directory,
                _ => self.nodes.directory(
                    destination.directory,
                    item.section.name(),
                    destination.modified,
                ),
            };
            section = Some((item.section, directory));
            let may_have_captions = item.section == Section::Dialog
                && !item.is_kind("text")
                && content.extension != "vtt";
            let (name, handle) = self.item(directory, item, content, &mut problems)?;
            if destination.directory == TOP {
                self.report.contents.push((item.section, item.index, handle));
            }
            let path = || Some(format!("{}/{name}", item.section.name()));
            paths.extend(payload.body.or(payload.link).map(|body| (body.start, path())));
            if may_have_captions && let Some(captions) = spoken.captions(item.index) {
                self.add_rendered(destination, directory, format!("{}.vtt", item.index), captions);
            }
        }
        Ok(problems)
    }

    /// Returns the file's name and handle.
    fn item(
        &mut self,
        directory: Handle,
        item: &Item,
        content: Content,
        problems: &mut Vec<Problem>,
    ) -> Result<(String, Handle)> {
        let Content { data, extension, declared_type, modified, external, .. } = content;
        let (stem, mail) = (stem(item), (extension == "eml").then(|| data.clone()));
        let name = format!("{stem}.{extension}");
        let declared_type = declared_type.filter(|declared| declared != media_type_of(&extension));
        let kind = NodeKind::File { data, declared_type: declared_type.map(Into::into) };
        let handle = self.nodes.add(directory, name.clone(), modified, kind);
        self.report.externals.extend(external.map(|external| (handle, external)));
        match mail.map(|data| parts_of(&data)) {
            Some(Ok(parts)) if !parts.is_empty() => {
                let folder = self.nodes.directory(directory, format!("{stem}.parts"), modified);
                for PartFile { name, data, problem } in parts {
                    let at = format!("{}/{stem}.parts/{name}", item.section.name());
                    problems.extend(problem.map(|problem| Problem { at, ..problem }));
                    self.nodes.file(folder, name, modified, data);
                }
            }
            Some(Err(error)) if error.is_transient() && !error.is_denied() => return Err(error),
            // Without the folder, the parts would look as if they had been deleted.
            Some(Err(error)) => {
                self.report.may_change |= error.is_transient();
                let kind = NodeKind::FailedDirectory(error);
                self.nodes.add(directory, format!("{stem}.parts"), modified, kind);
            }
            _ => {}
        }
        if self.nodes.len() > MAX_NODES {
            return Err(Error::Limit("it has too many files".into()));
        }
        Ok((name, handle))
    }
}

impl Destination {
    /// Gives a problem its place from the top of the outermost folder.
    pub fn locate(&self, problem: Problem) -> Problem {
        Problem { at: format!("{}{}", self.prefix, problem.at), ..problem }
    }
}
