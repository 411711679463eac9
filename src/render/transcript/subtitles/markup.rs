//! The text of one cue: its tags, overrides and character references.

use super::{Cue, Row};
use crate::render::html::unescaped;
use crate::render::transcript::time::read_clock;
use crate::render::utterance::Speaker;

/// SubRip has no escapes, so any other word in angle brackets is part of its text.
const SUBRIP_TAGS: [&str; 9] = ["b", "i", "u", "s", "font", "span", "br", "v", "c"];
/// Bounds the search for a closing bracket, which a text of opening ones would make quadratic.
const LONGEST_TAG: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    WebVtt,
    SubRip,
    Ass,
}

struct RowBuilder {
    dialect: Dialect,
    cue: Cue,
    row: Row,
    /// How many visible characters came so far.
    position: usize,
    /// Inside a ruby's reading or an ASS drawing, neither of which was said.
    is_muted: bool,
}

/// A cue without its times.
pub fn read(text: &str, dialect: Dialect) -> Cue {
    let mut builder = RowBuilder {
        dialect,
        cue: Cue::default(),
        row: Row::default(),
        position: 0,
        is_muted: false,
    };
    let (mut written, mut at) = (0, 0);
    while let Some(found) = text[at..].find(['<', '{', '\n']) {
        at += found;
        match builder.markup_at(&text[at..]) {
            Some(markup) => {
                builder.text(&text[written..at]);
                builder.markup(markup);
                at += markup.len();
                written = at;
            }
            None => at += 1,
        }
    }
    builder.text(&text[written..]);
    builder.end_row();
    builder.cue
}

/// The name of a tag, without its classes, and what follows it.
fn split_tag(tag: &str) -> (&str, &str) {
    let inside = tag[1..tag.len() - 1].trim_matches('/');
    let (name, annotation) = inside.split_once(char::is_whitespace).unwrap_or((inside, ""));
    (name.split('.').next().unwrap_or_default(), annotation.trim())
}

/// Outside WebVTT a bare ampersand is usual, as in `a?b=1&copy=2`, so a reference needs its `;`.
fn with_whole_references(text: &str) -> String {
    let resolve = |piece: &str| {
        let is_a_name =
            |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'#');
        match piece
            .rsplit_once('&')
            .filter(|(_, rest)| rest.strip_suffix(';').is_some_and(is_a_name))
        {
            Some((before, _)) => format!("{before}{}", unescaped(&piece[before.len()..])),
            None => piece.into(),
        }
    };
    text.split_inclusive(';').map(resolve).collect()
}

impl RowBuilder {
    fn markup_at<'a>(&self, rest: &'a str) -> Option<&'a str> {
        let up_to = |close: u8| {
            let len = rest.bytes().take(LONGEST_TAG).position(|byte| byte == close)?;
            Some(&rest[..=len])
        };
        match (rest.as_bytes(), self.dialect) {
            ([b'\n', ..], _) => Some("\n"),
            ([b'{', ..], Dialect::Ass) | ([b'{', b'\\', ..], Dialect::SubRip) => up_to(b'}'),
            ([b'<', ..], Dialect::WebVtt | Dialect::SubRip) => {
                up_to(b'>').filter(|tag| self.is_tag(tag))
            }
            _ => None,
        }
    }

    fn is_tag(&self, tag: &str) -> bool {
        let (name, annotation) = split_tag(tag);
        let is_prose =
            !annotation.is_empty() && !annotation.contains('=') && !["v", "lang"].contains(&name);
        let is_a_name =
            name.starts_with(char::is_alphabetic) && name.chars().all(char::is_alphanumeric);
        let is_an_address = tag.split_whitespace().next().is_some_and(|first| first.contains('@'));
        read_clock(&tag[1..tag.len() - 1]).is_some()
            || !is_an_address
                && !is_prose
                && match self.dialect {
                    Dialect::WebVtt => is_a_name,
                    _ => SUBRIP_TAGS.iter().any(|known| known.eq_ignore_ascii_case(name)),
                }
    }

    fn text(&mut self, text: &str) {
        if self.is_muted {
            return;
        }
        let text = match self.dialect {
            Dialect::WebVtt => unescaped(text),
            _ => with_whole_references(text).into(),
        };
        self.position += text.chars().filter(|c| !c.is_whitespace()).count();
        self.row.text.push_str(&text);
    }

    fn markup(&mut self, markup: &str) {
        if markup == "\n" {
            return self.end_row();
        }
        if markup.starts_with('{') {
            let drawing = markup.rsplit("\\p").find(|rest| rest.starts_with(char::is_numeric));
            self.is_muted = drawing.map_or(self.is_muted, |scale| !scale.starts_with('0'));
            return self.restyle();
        }
        let ((name, annotation), is_end) = (split_tag(markup), markup.starts_with("</"));
        match name.to_ascii_lowercase().as_str() {
            "v" => {
                if !self.row.text.trim().is_empty() {
                    self.end_row();
                }
                let voice = unescaped(annotation);
                self.row.speaker =
                    (!is_end && !voice.is_empty()).then(|| Speaker::from_text(&voice));
            }
            "br" => self.end_row(),
            "rt" | "ruby" => self.is_muted = name == "rt" && !is_end,
            name if name.starts_with(char::is_numeric) => {}
            _ => self.restyle(),
        }
    }

    fn restyle(&mut self) {
        self.cue.highlight.get_or_insert(self.position..self.position).end = self.position;
    }

    fn end_row(&mut self) {
        let Row { mut speaker, text } = std::mem::take(&mut self.row);
        let mut text = text.trim();
        // WhisperX writes its label into the text.
        if let Some((label, said)) = text.strip_prefix('[').and_then(|rest| rest.split_once("]:"))
            && let label @ Speaker::Label(_) = Speaker::from_text(label)
        {
            (speaker, text) = (Some(label), said.trim_start());
        }
        self.row.speaker = speaker.clone();
        // The end of a voice leaves an empty row behind, which was not on the screen.
        if !text.is_empty() || self.cue.rows.last().is_none_or(|last| last.speaker == speaker) {
            self.cue.rows.push(Row { speaker, text: text.into() });
        }
    }
}
