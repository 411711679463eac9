//! `vconfs search`. The catalog has already selected the matches; this prints them.

use std::io::{self, Write};

use serde::Serialize;

use super::{describe, gather};
use crate::catalog::{Catalog, Id, Match, Totals};
use crate::error::{Error, Result};
use crate::facts::Head;
use crate::query::words::Phrase;
use crate::query::{Hit, Text};
use crate::render::lines::{push_head, push_time};
use crate::tree::{Summary, Tree};
use crate::work::{Progress, parallel};

/// The matches that are rendered together have about so many bytes of text.
const BATCH_TEXT: usize = 8 << 20;
const COLOURS: [&str; 3] = ["\x1b[35m", "\x1b[1;31m", "\x1b[0m"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Names,
    Lines,
    ColouredLines,
    Json,
}

/// The serialised names of these two are part of the interface.
#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    summary: Summary,
    hits: Vec<JsonHit<'a>>,
}

#[derive(Default, Serialize)]
struct JsonHit<'a> {
    dialog: Option<usize>,
    time: Option<String>,
    speaker: Option<&'a str>,
    text: &'a str,
    /// Where it is, if not in `transcript.txt`.
    at: Option<&'a str>,
}

/// Returns whether every match could be printed.
pub fn run(tree: &Tree, format: Format, output: &mut impl Write) -> io::Result<bool> {
    let (catalog, mut matches) = (&tree.catalog, tree.catalog.matches());
    matches.sort_by_key(|found| (found.start.is_none(), found.start));
    let phrases = catalog.query().map(|query| query.wanted_phrases()).unwrap_or_default();
    let (progress, mut is_whole) = (Progress::new("reading", matches.len()), true);
    for ids in batches(&matches) {
        let texts = gather(catalog, &ids, |id| {
            progress.add_vcon();
            let complain =
                |error: &Error| progress.aside(|| log::error!("{}: {error}", describe(tree, id)));
            render(catalog, id, &phrases, format).inspect_err(complain).ok()
        });
        is_whole &= texts.iter().all(Option::is_some);
        progress.aside(|| {
            output.write_all(String::from_iter(texts.into_iter().flatten()).as_bytes())
        })?;
    }
    Ok(is_whole)
}

pub fn summary(Totals { matched, judged, undecided, untranscribed }: &Totals) -> String {
    let verb = if *untranscribed == 1 { "has" } else { "have" };
    format!(
        "{matched} of {judged} matched; {undecided} undecided; {untranscribed} {verb} a recording with no transcript"
    )
}

fn batches(mut matches: &[Match]) -> impl Iterator<Item = Vec<Id>> {
    std::iter::from_fn(move || {
        let mut room = BATCH_TEXT;
        let fits =
            |found: &&Match| room.checked_sub(found.text_len).map(|left| room = left).is_some();
        let count = matches.iter().take(parallel::BATCH).take_while(fits).count();
        Some(matches.split_off(..count.max(1))?.iter().map(|found| found.id).collect())
    })
}

fn render(catalog: &Catalog, id: Id, phrases: &[&Phrase], format: Format) -> Result<String> {
    let conversation = catalog.conversation(id)?;
    let name = conversation.name.to_string();
    if format == Format::Names || format != Format::Json && phrases.is_empty() {
        return Ok(name + "\n");
    }
    let gathered = catalog.words(&conversation)?;
    let text = Text::of(&gathered.said);
    if format == Format::Json {
        let summary = Summary::of(&conversation, &gathered.facts);
        let row = serde_json::to_string(&Row {
            summary,
            hits: text.hits(phrases).map(json_hit).collect(),
        });
        return Ok(row.map_err(|error| Error::corrupt(error.to_string()))? + "\n");
    }
    let (mut lines, colours) =
        (String::new(), if format == Format::Lines { [""; 3] } else { COLOURS });
    text.hits(phrases).for_each(|hit| push_line(&name, &hit, colours, &mut lines));
    Ok(if lines.is_empty() { name + "\n" } else { lines })
}

fn push_line(name: &str, hit: &Hit<'_>, [of_name, of_word, plain]: [&str; 3], output: &mut String) {
    output.extend([of_name, name, plain, " "]);
    match hit.head {
        Head::Shown { dialog, start, speaker } => {
            push_head(*dialog, *start, speaker.as_deref(), output)
        }
        Head::Elsewhere(place) => output.extend(["[", place, "] "]),
    }
    let mut done = 0;
    for mark in &hit.marks {
        // One character may be several words.
        let start = mark.start.max(done);
        output.extend([&hit.text[done..start], of_word, &hit.text[start..mark.end], plain]);
        done = mark.end;
    }
    output.extend([&hit.text[done..], "\n"]);
}

fn json_hit(Hit { head, text, .. }: Hit<'_>) -> JsonHit<'_> {
    match head {
        Head::Shown { dialog, start, speaker } => {
            let time = start.map(|start| {
                let mut time = String::new();
                push_time(start, &mut time);
                time
            });
            JsonHit { dialog: Some(*dialog), time, speaker: speaker.as_deref(), text, at: None }
        }
        Head::Elsewhere(place) => JsonHit { text, at: Some(place), ..JsonHit::default() },
    }
}
