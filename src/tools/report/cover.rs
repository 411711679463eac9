//! `index.html` at the top, and the pages that go on from it.

use askama::Template;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::wording;
use crate::catalog::Catalog;
use crate::catalog::copy::PAGE;
use crate::vcon::Signature;

pub const ROWS: usize = 1000;

#[derive(Default, Serialize, Deserialize)]
pub struct Row {
    pub folder: String,
    /// False if it could not be written.
    pub has_page: bool,
    pub start: Option<Timestamp>,
    pub parties: Vec<String>,
    pub duration: Option<f64>,
    pub subject: Option<String>,
    /// `None` if the vCon could not be opened.
    pub signature: Option<Signature>,
    pub is_redacted: bool,
    pub flaws: Vec<String>,
}

impl Row {
    pub fn unwritten(folder: String) -> Self {
        Self { folder, flaws: vec!["It could not be read or copied".into()], ..Self::default() }
    }
}

pub struct Cover<'a> {
    queries: &'a [String],
    made: Timestamp,
    conversations: usize,
    undecided: usize,
    /// Counted only without a query, for with one they are among the undecided.
    unreadable: usize,
    untranscribed: usize,
    flawed: usize,
    other_failures: usize,
}

#[derive(Template)]
#[template(path = "cover.html")]
struct CoverPage<'a> {
    cover: &'a Cover<'a>,
    number: usize,
    rows: &'a [Row],
}

/// Stands until the cover does, so that a report that was cut short shows it, also to `verify`.
#[derive(Template)]
#[template(path = "unfinished.html")]
pub struct Unfinished;

/// No vCon's folder starts with an underscore.
pub fn name_of(number: usize) -> String {
    if number == 1 { PAGE.into() } else { format!("_page-{number}.html") }
}

impl<'a> Cover<'a> {
    pub(super) fn new(
        catalog: &Catalog,
        queries: &'a [String],
        conversations: usize,
        flawed: usize,
        other_failures: usize,
    ) -> Self {
        let totals = catalog.totals();
        let asks_for_words = catalog.query().is_some_and(|query| query.phrases().next().is_some());
        Self {
            queries,
            made: Timestamp::now(),
            conversations,
            undecided: totals.undecided,
            unreadable: if queries.is_empty() { catalog.fault_count() } else { 0 },
            untranscribed: if asks_for_words { totals.untranscribed } else { 0 },
            flawed,
            other_failures,
        }
    }

    pub(super) fn pages(&self) -> usize {
        self.conversations.div_ceil(ROWS).max(1)
    }

    pub(super) fn render(&self, number: usize, rows: &[Row]) -> askama::Result<String> {
        CoverPage { cover: self, number, rows }.render()
    }
}
