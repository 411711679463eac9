//! Which dialog a transcript belongs to.

use std::collections::HashMap;

use crate::vcon::{Item, Vcon};

/// Sessions may hold one another in a circle.
const MAX_CHILD_DEPTH: usize = 8;

#[derive(Clone, Copy)]
pub struct Assignment {
    pub dialog: usize,
    /// Whether the transcript names the dialog, or was only left to it.
    pub is_named: bool,
    /// Whether it is sure to hold no other recording's speech.
    pub is_of_it_alone: bool,
}

/// How well a dialog suits a transcript, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Silent,
    /// A placeholder, or a call that was never set up.
    Empty,
    HasText,
}

/// The first of the best among some dialogs.
#[derive(Clone, Copy)]
struct Choice {
    dialog: usize,
    fit: Fit,
    has_rivals: bool,
}

impl Choice {
    fn better(self, later: Self) -> Self {
        let is_a_rival = later.fit == self.fit && (later.dialog != self.dialog || later.has_rivals);
        if later.fit < self.fit {
            later
        } else {
            Self { has_rivals: self.has_rivals || is_a_rival, ..self }
        }
    }
}

struct Chooser<'a, F> {
    vcon: &'a Vcon,
    has_text: F,
    /// Many transcripts may name one large session.
    sessions: HashMap<usize, Option<Choice>>,
}

pub fn to_dialogs(
    vcon: &Vcon,
    transcripts: &[&Item],
    has_text: impl Fn(usize) -> bool,
) -> Vec<Assignment> {
    let mut chooser = Chooser { vcon, has_text, sessions: HashMap::new() };
    let named: Vec<Option<Choice>> =
        transcripts.iter().map(|item| chooser.named_by(item)).collect();
    let recordings = vcon.dialogs().iter().filter(|dialog| dialog.is_recording());
    let recordings: Vec<usize> = recordings.map(|dialog| dialog.index).collect();
    let are_as_many = named.iter().filter(|choice| choice.is_none()).count() == recordings.len();
    let mut in_order = recordings.iter().filter(|_| are_as_many);
    let assign = |choice: Option<Choice>| match choice {
        Some(Choice { dialog, has_rivals, .. }) => {
            Assignment { dialog, is_named: true, is_of_it_alone: !has_rivals }
        }
        None => Assignment {
            dialog: in_order.next().or(recordings.first()).copied().unwrap_or(0),
            is_named: false,
            is_of_it_alone: are_as_many || recordings.len() == 1,
        },
    };
    named.into_iter().map(assign).collect()
}

impl<F: Fn(usize) -> bool> Chooser<'_, F> {
    fn named_by(&mut self, item: &Item) -> Option<Choice> {
        let direct = self.among(&item.dialogs);
        if direct.is_some_and(|choice| choice.fit == Fit::Silent) {
            return direct;
        }
        let through_sessions = item.sessions.iter().filter_map(|&index| self.in_session(index, 0));
        direct.into_iter().chain(through_sessions).reduce(Choice::better)
    }

    fn among(&self, dialogs: &[usize]) -> Option<Choice> {
        let choice = |dialog: &Item| {
            let fit = match dialog {
                _ if (self.has_text)(dialog.index) => Fit::HasText,
                _ if dialog.is_placeholder
                    || dialog.is_kind("incomplete")
                    || dialog.is_kind("transfer") =>
                {
                    Fit::Empty
                }
                _ => Fit::Silent,
            };
            Choice { dialog: dialog.index, fit, has_rivals: false }
        };
        dialogs
            .iter()
            .filter_map(|&index| self.vcon.dialog(index))
            .map(choice)
            .reduce(Choice::better)
    }

    fn in_session(&mut self, index: usize, depth: usize) -> Option<Choice> {
        if let Some(&known) = self.sessions.get(&index) {
            return known;
        }
        let session = self.vcon.sessions.get(index).filter(|_| depth <= MAX_CHILD_DEPTH)?;
        let own = self.among(&session.dialogs);
        self.sessions.insert(index, own);
        let children =
            session.children.iter().filter_map(|&child| self.in_session(child, depth + 1));
        let choice = own.into_iter().chain(children).reduce(Choice::better);
        self.sessions.insert(index, choice);
        choice
    }
}
