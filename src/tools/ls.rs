//! `vconfs ls`.

use std::io::{self, Write};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{Output, WINDOW, read_each, read_facts};
use crate::catalog::Id;
use crate::text::one_line;
use crate::tree::{Summary, Tree};
use crate::work::Progress;

const HEADINGS: [&str; 5] = ["FOLDER", "DATE", "PARTIES", "DURATION", "SUBJECT"];
const MAX_PARTIES_WIDTH: usize = 40;

/// Returns whether every vCon could be read.
pub fn run(tree: &Tree, as_json: bool, output: &mut Output<impl Write>) -> io::Result<bool> {
    let (catalog, (_, ids)) = (&tree.catalog, tree.catalog.ids());
    let progress = Progress::new("listing", ids.len());
    let (mut is_complete, mut widths) = (true, None);
    for batch in ids.chunks(WINDOW) {
        let summaries = read_each(catalog, batch, |id| {
            let known = read_facts(tree, id, &progress)?;
            Some((Summary::of(&known.conversation, &known.facts), known.has_parsed))
        });
        is_complete &= summaries.iter().all(|summary| matches!(summary, Some((_, true))));
        let summaries = summaries.iter().flatten().map(|(summary, _)| summary);
        let text: String = if as_json {
            summaries.map(Summary::json_line).collect::<Result<_, _>>()?
        } else {
            let heading = widths.is_none().then(|| HEADINGS.map(String::from));
            let rows: Vec<[String; 5]> = heading.into_iter().chain(summaries.map(row)).collect();
            let widths =
                widths.get_or_insert_with(|| column_widths(tree, &rows, &ids[batch.len()..]));
            rows.iter().map(|row| line(row, widths)).collect()
        };
        progress.aside(|| output.write_all(text.as_bytes()))?;
        if output.is_closed() {
            break;
        }
    }
    Ok(is_complete)
}

fn row(summary: &Summary) -> [String; 5] {
    let date = summary.start.map(|date| date.strftime("%F %R").to_string());
    let duration = summary.duration.map(|seconds| super::clock(seconds.round() as u64));
    let subject = if summary.is_withheld {
        Some("(withheld; `vconfs verify` says why)")
    } else {
        summary.subject.as_deref()
    };
    let parties =
        (!summary.parties.is_empty()).then(|| clipped(&one_line(&summary.parties.join(", "))));
    let [date, parties, duration] =
        [date, parties, duration].map(|cell| cell.unwrap_or("-".into()));
    [
        summary.folder.clone(),
        date,
        parties,
        duration,
        one_line(subject.unwrap_or_default()).into_owned(),
    ]
}

fn clipped(text: &str) -> String {
    if text.width() <= MAX_PARTIES_WIDTH {
        return text.into();
    }
    let mut width = 0;
    let fits = |c: &char| {
        width += c.width().unwrap_or(0);
        width < MAX_PARTIES_WIDTH
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

/// Rows are printed as they come, so with more to follow each column takes the most that it may need.
fn column_widths(tree: &Tree, rows: &[[String; 5]], to_follow: &[Id]) -> [usize; 4] {
    let mut widths =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0));
    if !to_follow.is_empty() {
        let longest_name = to_follow
            .iter()
            .filter_map(|&id| Some(tree.catalog.listed(id)?.name.to_string().len()))
            .max();
        widths = [
            longest_name.unwrap_or(0).max(widths[0]),
            "2025-05-18 10:32".len(),
            MAX_PARTIES_WIDTH,
            widths[3],
        ];
    }
    widths
}

fn line(row: &[String; 5], widths: &[usize; 4]) -> String {
    let [folder, date, parties, duration] =
        std::array::from_fn(|at| " ".repeat(widths[at].saturating_sub(row[at].width())));
    let line = format!(
        "{}{folder}  {}{date}  {}{parties}  {duration}{}  {}",
        row[0], row[1], row[2], row[3], row[4]
    );
    format!("{}\n", line.trim_end())
}
