//! Lays out what was said as it happened: calls with their transcripts, chats, e-mails and events.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;
use mail_parser::{Address, MessageParser};

use super::page::{Entries, Entry};
use super::wording;
use crate::facts::Head;
use crate::query::Hit;
use crate::render::utterance::When;
use crate::text::one_line;
use crate::vcon::{Item, Party, Section, Vcon};

/// Each of these opens its file at once, to show its length and whether it can be played.
const PRELOADED: usize = 12;
const AUDIO: [&str; 9] = ["wav", "mp3", "m4a", "ogg", "oga", "opus", "flac", "aac", "mka"];
const VIDEO: [&str; 6] = ["mp4", "m4v", "webm", "ogv", "mov", "mkv"];

/// A line, in runs that are marked or not.
pub struct Spans(pub Vec<(String, bool)>);

impl Spans {
    /// The words of a phrase become one mark.
    fn of(text: &str, marks: &[Range<usize>]) -> Self {
        let mut joined: Vec<Range<usize>> = Vec::new();
        for mark in marks {
            match joined.last_mut() {
                Some(last) if text[last.end.min(mark.start)..mark.start].trim().is_empty() => {
                    last.end = last.end.max(mark.end);
                }
                _ => joined.push(mark.clone()),
            }
        }
        let (mut spans, mut done) = (Vec::new(), 0);
        for mark in joined {
            spans.extend([
                (text[done..mark.start].into(), false),
                (text[mark.clone()].into(), true),
            ]);
            done = mark.end;
        }
        spans.push((text[done..].into(), false));
        Self(spans)
    }
}

/// What one speaker said or wrote at one time.
pub struct Turn {
    pub speaker: Option<Arc<str>>,
    pub time: Option<String>,
    /// The dialog, its file and the seconds into it.
    pub cue: Option<(usize, String, f64)>,
    /// In a chat, whether it is from another than the one who began.
    pub is_reply: bool,
    pub lines: Vec<Spans>,
}

pub struct Recording<'a> {
    pub dialog: usize,
    pub entry: &'a Entry,
    pub parties: String,
    /// `audio` or `video`, if a browser may play it.
    pub element: Option<&'static str>,
    pub preload: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Call,
    Chat,
    Mail,
    Event,
}

pub struct Block<'a> {
    pub kind: Kind,
    pub title: String,
    pub start: Option<Timestamp>,
    pub recordings: Vec<Recording<'a>>,
    pub headers: Vec<(&'static str, String)>,
    pub turns: Vec<Turn>,
    /// What stands for a dialog that has no text, and an e-mail's own file.
    pub files: Vec<&'a Entry>,
}

/// Text that is searched, and is in no dialog's lines.
pub struct Aside {
    pub place: Arc<str>,
    pub lines: Vec<Spans>,
}

impl Aside {
    pub fn is_marked(&self) -> bool {
        self.lines.iter().any(|line| line.0.len() > 1)
    }
}

#[derive(Default)]
pub struct Flow<'a> {
    pub subject: Vec<Spans>,
    pub summaries: Vec<Aside>,
    pub blocks: Vec<Block<'a>>,
    pub others: Vec<Aside>,
}

impl<'a> Flow<'a> {
    pub fn of<'t>(vcon: &Vcon, entries: &'a Entries, lines: impl Iterator<Item = Hit<'t>>) -> Self {
        let (mut flow, mut turns) = (Self::default(), Vec::<(usize, Option<When>, Turn)>::new());
        let mut previous: Option<&Head> = None;
        for Hit { head, text, marks } in lines {
            let goes_on = previous.replace(head).is_some_and(|one| std::ptr::eq(one, head));
            let spans = Spans::of(text, &marks);
            match (head, turns.last_mut()) {
                (Head::Elsewhere(place), _) => flow.add_aside(place, spans),
                (Head::Shown { .. }, Some((.., turn))) if goes_on => turn.lines.push(spans),
                (Head::Shown { dialog, start, speaker }, _) => {
                    let (speaker, lines) = (speaker.clone(), vec![spans]);
                    let turn = Turn { speaker, time: None, cue: None, is_reply: false, lines };
                    turns.push((*dialog, *start, turn));
                }
            }
        }
        let is_summary =
            |one: &mut Aside| entries.by_place(&one.place).is_some_and(|one| one.is_summary);
        flow.summaries = flow.others.extract_if(.., is_summary).collect();
        flow.add_blocks(vcon, entries, turns);
        flow
    }

    fn add_aside(&mut self, place: &Arc<str>, spans: Spans) {
        match self.others.last_mut() {
            _ if &**place == "subject" => self.subject.push(spans),
            Some(last) if last.place == *place => last.lines.push(spans),
            _ => self.others.push(Aside { place: place.clone(), lines: vec![spans] }),
        }
    }

    fn add_blocks(
        &mut self,
        vcon: &Vcon,
        entries: &'a Entries,
        turns: Vec<(usize, Option<When>, Turn)>,
    ) {
        let has_turns: std::collections::HashSet<usize> = turns.iter().map(|one| one.0).collect();
        let (mut block_of, mut calls, mut players) = (HashMap::new(), HashMap::new(), 0);
        for dialog in in_order_of_time(vcon) {
            let Some(entry) = entries.of(Section::Dialog, dialog.index) else { continue };
            let has_text = has_turns.contains(&dialog.index);
            let new = block_for(vcon, dialog, entry, has_text);
            // The recordings of one session have one transcript, and messages in a row are one chat.
            let session = vcon.sessions.of_dialog(dialog.index).map(std::ptr::from_ref);
            let at = match new.kind {
                Kind::Call if session.is_some() => {
                    *calls.entry(session).or_insert(self.blocks.len())
                }
                Kind::Chat if self.blocks.last().is_some_and(|one| one.kind == Kind::Chat) => {
                    self.blocks.len() - 1
                }
                _ => self.blocks.len(),
            };
            let kind = new.kind;
            self.blocks.extend((at == self.blocks.len()).then_some(new));
            block_of.insert(dialog.index, at);
            if kind == Kind::Call {
                players += 1;
                self.blocks[at].recordings.push(recording(
                    vcon,
                    dialog,
                    entry,
                    players <= PRELOADED,
                ));
            }
        }
        for (dialog, start, mut turn) in turns {
            let at = *block_of.entry(dialog).or_insert_with(|| {
                self.blocks.push(Block::new(Kind::Call, "Transcript", None));
                self.blocks.len() - 1
            });
            let block = &mut self.blocks[at];
            turn.time = start.map(|start| match start {
                When::Offset(milliseconds) => wording::clock(milliseconds / 1000),
                When::Clock(time) => wording::time(time),
            });
            let player =
                block.recordings.iter().find(|one| one.dialog == dialog && one.element.is_some());
            if let (Some(When::Offset(at)), Some(link)) =
                (start, player.and_then(|one| one.entry.link.clone()))
            {
                turn.cue = Some((dialog, link, at as f64 / 1000.0));
            }
            turn.is_reply = block.turns.first().is_some_and(|first| first.speaker != turn.speaker);
            block.turns.push(turn);
        }
        for transfer in &vcon.sessions.transfers {
            let is_later = |one: &Block<'_>| transfer.time.is_some() && one.start > transfer.time;
            let at = self.blocks.iter().position(is_later).unwrap_or(self.blocks.len());
            self.blocks.insert(at, Block::new(Kind::Event, TRANSFER, transfer.time));
        }
    }
}

const TRANSFER: &str = "The call was transferred";

impl Block<'_> {
    fn new(kind: Kind, title: &str, start: Option<Timestamp>) -> Self {
        let (recordings, headers, turns, files) = Default::default();
        Self { kind, title: title.into(), start, recordings, headers, turns, files }
    }
}

/// One with no start stays behind the one before it.
fn in_order_of_time(vcon: &Vcon) -> impl Iterator<Item = &Item> {
    let mut latest = None;
    let keyed = vcon.dialogs().iter().filter(|one| !one.is_kind("recording-set")).map(|one| {
        latest = one.start.or(latest);
        (latest, one)
    });
    let mut keyed: Vec<_> = keyed.collect();
    keyed.sort_by_key(|&(start, _)| start);
    keyed.into_iter().map(|(_, dialog)| dialog)
}

fn block_for<'a>(vcon: &Vcon, dialog: &Item, entry: &'a Entry, has_text: bool) -> Block<'a> {
    let block = |kind, title: &str| Block::new(kind, title, dialog.start);
    let author = dialog.author.and_then(|index| vcon.parties.get(index));
    let is_mail = entry.extension() == "eml"
        || dialog.message_id.is_some() && author.is_some_and(|one| one.mailto.is_some());
    match () {
        () if dialog.is_recording() => block(Kind::Call, "Recording"),
        () if dialog.is_kind("transfer") => block(Kind::Event, TRANSFER),
        () if dialog.is_kind("incomplete") => {
            let why = dialog.disposition.as_deref().map(|why| format!(": {}", one_line(why)));
            block(Kind::Event, &format!("The call was not completed{}", why.unwrap_or_default()))
        }
        () if is_mail => Block {
            headers: headers(vcon, dialog, entry),
            files: vec![entry],
            ..block(Kind::Mail, "E-mail")
        },
        () if has_text && entry.check.flaw().is_none() => block(Kind::Chat, "Messages"),
        () => {
            let from = author
                .and_then(Party::display_name)
                .map(|name| format!(" from {}", one_line(name)));
            let what =
                if dialog.is_placeholder { "A part of the conversation" } else { "A message" };
            Block {
                files: vec![entry],
                ..block(Kind::Event, &format!("{what}{}", from.unwrap_or_default()))
            }
        }
    }
}

fn recording<'a>(
    vcon: &Vcon,
    dialog: &Item,
    entry: &'a Entry,
    is_preloaded: bool,
) -> Recording<'a> {
    let element = match entry.extension() {
        _ if entry.link.is_none() => None,
        own if VIDEO.contains(&own) && !dialog.payload.is_of_type("audio/") => Some("video"),
        own => (AUDIO.contains(&own) || VIDEO.contains(&own)).then_some("audio"),
    };
    let names = dialog.parties.iter().filter_map(|&index| vcon.parties.get(index)?.display_name());
    let parties = one_line(&Vec::from_iter(names).join(", ")).into();
    Recording {
        dialog: dialog.index,
        entry,
        parties,
        element,
        preload: if is_preloaded { "metadata" } else { "none" },
    }
}

/// The message's own where it has them, and else the vCon's.
fn headers(vcon: &Vcon, dialog: &Item, entry: &Entry) -> Vec<(&'static str, String)> {
    let mailbox = |name: Option<&str>, address: Option<&str>| match name.zip(address) {
        Some((name, address)) if name != address => format!("{name} <{address}>"),
        _ => name.or(address).unwrap_or_default().into(),
    };
    let written = |all: Option<&Address<'_>>| {
        Some(Vec::from_iter(all?.iter().map(|one| mailbox(one.name(), one.address()))).join(", "))
    };
    let parties = |is_author: bool| {
        let own =
            dialog.parties.iter().filter(|&&index| Some(index) != dialog.author && !is_author);
        let own = own.chain(dialog.author.iter().filter(|_| is_author));
        let all = own.filter_map(|&index| vcon.parties.get(index));
        Some(Vec::from_iter(all.map(|one| mailbox(one.display_name(), one.email()))).join(", "))
    };
    let message = MessageParser::new().parse_headers(&entry.head[..]);
    let message = message.as_ref();
    let fields = [
        ("From", written(message.and_then(|one| one.from())).or_else(|| parties(true))),
        ("To", written(message.and_then(|one| one.to())).or_else(|| parties(false))),
        ("Cc", written(message.and_then(|one| one.cc()))),
        ("Bcc", written(message.and_then(|one| one.bcc()))),
        (
            "Subject",
            message.and_then(|one| one.subject()).or(vcon.subject.as_deref()).map(String::from),
        ),
    ];
    let shown = |(name, value): (_, Option<String>)| Some((name, one_line(&value?).into_owned()));
    fields.into_iter().filter_map(shown).filter(|(_, value)| !value.is_empty()).collect()
}
