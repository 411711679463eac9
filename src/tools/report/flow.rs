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

    fn after(mut self, speaker: Option<&str>) -> Self {
        self.0.splice(..0, speaker.map(|name| (format!("{name}: "), false)));
        self
    }
}

/// What one speaker said or wrote at one time.
pub struct Turn {
    pub speaker: Option<Arc<str>>,
    pub time: Option<String>,
    /// The dialog, its file and the seconds into it.
    pub cue: Option<(usize, String, f64)>,
    /// In a chat, who it went to, unless that is everyone.
    pub to: Option<String>,
    /// In a chat, whether it is from another than the one who began.
    pub is_reply: bool,
    pub lines: Vec<Spans>,
}

pub struct Recording<'a> {
    pub dialog: usize,
    pub entry: &'a Entry,
    pub parties: String,
    pub start: Option<Timestamp>,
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
    /// Who its title or its headers say wrote it.
    author: Option<String>,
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
        self.lines.iter().flat_map(|line| &line.0).any(|(_, is_marked)| *is_marked)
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
        for Hit { head, speaker, text, marks } in lines {
            let goes_on = previous.replace(head).is_some_and(|one| std::ptr::eq(one, head));
            let spans = Spans::of(text, &marks);
            match (head, turns.last_mut()) {
                (Head::Elsewhere(place), _) => flow.add_aside(place, spans.after(speaker)),
                (Head::Shown { .. }, Some((.., turn))) if goes_on => turn.lines.push(spans),
                (Head::Shown { dialog, start, speaker }, _) => {
                    let (speaker, lines) = (speaker.clone(), vec![spans]);
                    let turn =
                        Turn { speaker, to: None, time: None, cue: None, is_reply: false, lines };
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
        let mut counts: HashMap<usize, usize> = HashMap::new();
        turns.iter().for_each(|(dialog, ..)| *counts.entry(*dialog).or_default() += 1);
        let (mut block_of, mut calls, mut players) = (HashMap::new(), HashMap::new(), 0);
        for dialog in in_order_of_time(vcon) {
            let Some(entry) = entries.of(Section::Dialog, dialog.index) else { continue };
            let new =
                block_for(vcon, dialog, entry, counts.get(&dialog.index).copied().unwrap_or(0));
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
            let item = vcon.dialog(dialog);
            turn.to = item.filter(|_| counts[&dialog] == 1).and_then(|one| receivers(vcon, one));
            let set = item.filter(|one| one.is_kind("recording-set"));
            let first = set.and_then(|set| first_recording(vcon, set));
            let (dialog, has_its_offsets) = first.map_or((dialog, true), |one| {
                (one.index, set.is_some_and(|set| set.start.is_none() || set.start == one.start))
            });
            let at = *block_of.entry(dialog).or_insert_with(|| {
                self.blocks.push(Block::new(Kind::Call, "Transcript", None));
                self.blocks.len() - 1
            });
            let block = &mut self.blocks[at];
            turn.time = start.map(|start| match start {
                When::Offset(milliseconds) => crate::tools::clock(milliseconds / 1000),
                When::Clock(time) => wording::time(time),
            });
            let player = block
                .recordings
                .iter()
                .find(|one| has_its_offsets && one.dialog == dialog && one.element.is_some());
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
    /// Whether all its words are the author's one text, and so need no name before them.
    pub fn is_one_text(&self) -> bool {
        matches!(&self.turns[..], [only] if only.speaker.as_deref() == self.author.as_deref())
    }

    fn new(kind: Kind, title: &str, start: Option<Timestamp>) -> Self {
        let (recordings, author, headers, turns, files) = Default::default();
        Self { kind, title: title.into(), start, recordings, author, headers, turns, files }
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

/// Of a `recording-set`.
fn first_recording<'v>(vcon: &'v Vcon, set: &Item) -> Option<&'v Item> {
    let sets = vcon.dialogs().iter().filter(|one| one.is_kind("recording-set"));
    let sessions = vcon.sessions.iter().filter(|session| session.index.is_none());
    let (_, session) = sets.zip(sessions).find(|(one, _)| one.index == set.index)?;
    let members = session.dialogs.iter().filter_map(|&index| vcon.dialog(index));
    members.filter(|one| one.is_recording()).min_by_key(|one| one.start)
}

fn names(vcon: &Vcon, parties: impl Iterator<Item = usize>) -> String {
    let names = parties.filter_map(|index| vcon.parties.get(index)?.display_name());
    one_line(&Vec::from_iter(names).join(", ")).into()
}

/// Of a message that names some of the other parties, and not all.
fn receivers(vcon: &Vcon, message: &Item) -> Option<String> {
    let others = message.parties.iter().copied().filter(|&one| Some(one) != message.author);
    let is_to_some = vcon.parties.iter().nth(others.clone().count() + 1).is_some();
    Some(names(vcon, others)).filter(|names| is_to_some && !names.is_empty())
}

/// The dialog has so many `turns`.
fn block_for<'a>(vcon: &Vcon, dialog: &Item, entry: &'a Entry, turns: usize) -> Block<'a> {
    let party = dialog.author.and_then(|index| vcon.parties.get(index));
    let author = party.and_then(Party::display_name).map(|name| one_line(name).into_owned());
    let block = |kind, title: &str| Block::new(kind, title, dialog.start);
    let has_a_mail_id = dialog.message_id.as_ref().is_some_and(|id| id.contains('@'));
    let is_mail = entry.extension() == "eml"
        || has_a_mail_id && turns <= 1 && party.is_some_and(|one| one.mailto.is_some());
    match () {
        () if dialog.is_recording() => block(Kind::Call, "Recording"),
        () if dialog.is_kind("transfer") => block(Kind::Event, TRANSFER),
        () if dialog.is_kind("incomplete") => {
            let why = dialog.disposition.as_deref().map(|why| format!(": {}", one_line(why)));
            block(Kind::Event, &format!("The call was not completed{}", why.unwrap_or_default()))
        }
        () if is_mail => {
            let headers = headers(vcon, dialog, entry);
            Block { author, headers, files: vec![entry], ..block(Kind::Mail, "E-mail") }
        }
        () if turns > 0 && !entry.check.needs_a_caveat() => block(Kind::Chat, "Messages"),
        () => {
            let title = match &author {
                _ if dialog.is_placeholder || turns > 1 => "A part of the conversation".into(),
                Some(name) => format!("A message from {name}"),
                None => "A message".into(),
            };
            Block { author, files: vec![entry], ..block(Kind::Event, &title) }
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
    let parties = names(vcon, dialog.parties.iter().copied());
    Recording {
        dialog: dialog.index,
        entry,
        parties,
        start: dialog.start,
        element,
        preload: if is_preloaded { "metadata" } else { "none" },
    }
}

/// The message's own if it has any, and else the vCon's.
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
    let fields = match message.filter(|one| one.from().is_some() || one.subject().is_some()) {
        Some(own) => vec![
            ("From", written(own.from())),
            ("To", written(own.to())),
            ("Cc", written(own.cc())),
            ("Bcc", written(own.bcc())),
            ("Date", own.header_raw("Date").map(String::from)),
            ("Subject", own.subject().map(String::from)),
        ],
        None => {
            vec![("From", parties(true)), ("To", parties(false)), ("Subject", vcon.subject.clone())]
        }
    };
    let shown = |(name, value): (_, Option<String>)| Some((name, one_line(&value?).into_owned()));
    fields.into_iter().filter_map(shown).filter(|(_, value)| !value.is_empty()).collect()
}
