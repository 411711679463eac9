//! WebVTT, SubRip and Whisper's console: a line with two times and an arrow, and then the text.
//!
//! WebVTT follows the W3C's parser: a cue ends at an empty line, not at one of spaces, or at the
//! next arrow. Where that parser would drop words, they are kept or counted.

use super::markup::{self, Dialect};
use super::{Cue, lines};
use crate::render::transcript::time::read_clock;

const NOT_CUES: [&str; 4] = ["WEBVTT", "NOTE", "STYLE", "REGION"];

struct Block<'a> {
    times: Option<(u64, u64)>,
    lines: Vec<&'a str>,
}

/// With the number of blocks that are no cue, and may be speech.
pub fn read(text: &str) -> Option<(Vec<Cue>, usize)> {
    let dialect = if text.starts_with("WEBVTT") { Dialect::WebVtt } else { Dialect::SubRip };
    let mut first_lines = lines(text).filter(|line| !line.trim().is_empty()).take(2);
    if dialect == Dialect::SubRip
        && !first_lines.any(|line| timing(line).is_some_and(|one| one.times.is_some()))
    {
        return None;
    }
    let (mut blocks, mut skipped) = (Vec::<Block>::new(), 0);
    // The lines since the last cue ended, and whether one is still open.
    let (mut loose, mut is_open, mut counter) = (Vec::new(), false, None::<u64>);
    for line in lines(text).chain([""]) {
        if let Some(block) = timing(line) {
            let number_in =
                |line: &str| line.trim_matches(['\u{feff}', ' ', '\t']).parse::<u64>().ok();
            let open = blocks.last_mut().filter(|_| is_open).map(|block| &mut block.lines);
            let before = open.unwrap_or(&mut loose);
            let number = before.last().and_then(|line| number_in(line));
            // With no empty line before it, only the next in the count is not something said.
            let is_next = number.is_some() && counter.and_then(|n| n.checked_add(1)) == number;
            let follows_a_blank = before.iter().nth_back(1).is_some_and(|l| l.trim().is_empty());
            let is_id = !is_open && dialect == Dialect::WebVtt;
            if is_id || is_next || number.is_some() && (!is_open || follows_a_blank) {
                before.pop();
                counter = number;
            }
            skipped += settle(&mut loose, &mut blocks, dialect);
            blocks.push(block);
            is_open = true;
        } else if line.is_empty() {
            skipped += settle(&mut loose, &mut blocks, dialect);
            is_open = false;
        } else {
            let open = blocks.last_mut().filter(|_| is_open).map(|block| &mut block.lines);
            open.unwrap_or(&mut loose).push(line);
        }
    }
    let cue = |block: Block| {
        let (start, end) = block.times.unzip();
        Cue { start, end, ..markup::read(&block.lines.join("\n"), dialect) }
    };
    Some((blocks.into_iter().map(cue).collect(), skipped))
}

/// Decides what lines outside any cue are. Returns 1 if they may be speech, and are not kept.
fn settle<'a>(loose: &mut Vec<&'a str>, blocks: &mut Vec<Block<'a>>, dialect: Dialect) -> usize {
    let lines = std::mem::take(loose);
    let Some(first) = lines.iter().flat_map(|line| line.split_whitespace()).next() else {
        return 0;
    };
    if dialect == Dialect::WebVtt {
        return usize::from(!NOT_CUES.contains(&first));
    }
    let is_a_counter = lines.len() == 1 && lines[0].trim().parse() == Ok(blocks.len() + 1);
    match blocks.last_mut() {
        _ if is_a_counter => {}
        // SubRip has nothing but cues, so this is the rest of one that has an empty line in it.
        Some(block) => block.lines.extend(lines),
        None => blocks.push(Block { times: None, lines }),
    }
    0
}

/// For a line that begins a cue: its times if they are legible, and any text after them.
fn timing(line: &str) -> Option<Block<'_>> {
    let (start, rest) = line.split_once("-->")?;
    let (start, end, same_line) = match (start.trim_start().strip_prefix('['), rest.split_once(']'))
    {
        (Some(start), Some((end, text))) => (start, end, Some(text)),
        _ => {
            let (end, after) = rest.trim().split_once(char::is_whitespace).unwrap_or((rest, ""));
            let is_a_setting =
                |word: &str| word.split_once(':').is_some_and(|(_, value)| !value.is_empty());
            (start, end, Some(after).filter(|after| !after.split_whitespace().all(is_a_setting)))
        }
    };
    let looks_like_one = start.contains(':') && !start.contains(char::is_alphabetic);
    looks_like_one.then(|| Block {
        times: read_clock(start).zip(read_clock(end)),
        lines: Vec::from_iter(same_line),
    })
}
