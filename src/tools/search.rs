//! `vconfs search`. The catalog has already selected the matches; this prints them.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::{Output, describe, read_each};
use crate::catalog::{Catalog, Conversation, Id, Match, Totals};
use crate::error::{Error, Result};
use crate::facts::{Facts, Gathered, Head};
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

/// The serialised names of this and of [`JsonHit`] are part of the interface.
#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    summary: Summary,
    hits: Hits<'a>,
}

struct Hits<'a>(&'a Text<'a>, &'a [&'a Phrase]);

impl Serialize for Hits<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.hits(self.1).map(json_hit))
    }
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
pub fn run(tree: &Tree, format: Format, output: &mut Output<impl Write>) -> io::Result<bool> {
    let (catalog, mut matches) = (&tree.catalog, tree.catalog.matches());
    matches.sort_by_key(|found| (found.start.is_none(), found.start));
    let phrases = catalog.query().map(|query| query.wanted_phrases()).unwrap_or_default();
    let (progress, mut is_whole) = (Progress::new("reading", matches.len()), true);
    let mut output = BufWriter::new(output);
    for ids in batches(&matches) {
        if output.get_ref().is_closed() {
            break;
        }
        let read = |id| {
            progress.add_vcon();
            let complain =
                |error: &Error| progress.aside(|| log::error!("{}: {error}", describe(tree, id)));
            Printable::read(catalog, id, &phrases, format).inspect_err(complain).ok()
        };
        // One alone may be too large to hold, and goes straight out.
        if let [id] = ids[..] {
            let found = read(id);
            is_whole &= found.is_some();
            progress
                .aside(|| found.map_or(Ok(()), |one| one.print(&mut output)).and(output.flush()))?;
            continue;
        }
        let texts = read_each(catalog, &ids, |id| {
            let mut text = Vec::new();
            read(id)?.print(&mut text).ok().map(|()| text)
        });
        is_whole &= texts.iter().all(Option::is_some);
        progress.aside(|| {
            texts.iter().flatten().try_for_each(|text| output.write_all(text)).and(output.flush())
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

struct Printable<'a> {
    conversation: Conversation,
    /// `None` where the name is all that is printed.
    gathered: Option<Arc<Gathered>>,
    phrases: &'a [&'a Phrase],
    format: Format,
}

impl<'a> Printable<'a> {
    fn read(catalog: &Catalog, id: Id, phrases: &'a [&'a Phrase], format: Format) -> Result<Self> {
        let conversation = catalog.conversation(id)?;
        let has_lines = format != Format::Names && !phrases.is_empty();
        let gathered = (has_lines || format == Format::Json)
            .then(|| catalog.gathered_match(&conversation, has_lines))
            .transpose()?;
        let facts = gathered.iter().filter(|_| has_lines).flat_map(|one| one.facts.with_inline());
        if let Some(cause) = facts.filter_map(Facts::unknown_words).next() {
            log::warn!(
                "{} matches, but some of its lines may be missing: {cause}",
                conversation.describe()
            );
        }
        Ok(Self { conversation, gathered, phrases, format })
    }

    fn print(&self, output: &mut impl Write) -> io::Result<()> {
        let name = self.conversation.name.to_string();
        let Some(gathered) = &self.gathered else { return writeln!(output, "{name}") };
        let text = Text::of(&gathered.said);
        if self.format == Format::Json {
            let summary = Summary::of(&self.conversation, &gathered.facts);
            serde_json::to_writer(&mut *output, &Row { summary, hits: Hits(&text, self.phrases) })?;
            return writeln!(output);
        }
        let (mut line, colours) =
            (String::new(), if self.format == Format::Lines { [""; 3] } else { COLOURS });
        for hit in text.hits(self.phrases) {
            line.clear();
            push_line(&name, &hit, colours, &mut line);
            output.write_all(line.as_bytes())?;
        }
        if line.is_empty() { writeln!(output, "{name}") } else { Ok(()) }
    }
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
