//! A query as an argument.

use std::ffi::OsStr;

use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use clap::{Arg, Command, Error};

use crate::query::Query;

pub const HELP: &str = "\
Queries:
  refund \"charged twice\" cancel*            All three, in what was said or written
  party:\"+1 202 555 0143\"  party:ann@example.com  party:\"ann lee\"
  date:2025-05  date:2025-05-01..2025-06-15  date:7d  duration:10m..
  tag:queue:billing  allows:analysis  id:019f15a6
  has:recording  has:transcript  has:attachment
  is:signed  is:trusted  is:encrypted  is:redacted  is:withheld
  a and not (b or c)                        A space also means and

A vCon that cannot be decided, such as a locked one, is named, and the exit status is 1.
Finding nothing is 0.

Example:
  vconfs search '\"charged twice\" date:2025-05' /var/vcons";

#[derive(Clone)]
pub struct Typed {
    pub text: String,
    pub query: Query,
}

/// clap's own message would repeat the query, with any control characters in it.
#[derive(Clone)]
pub struct QueryParser;

impl TypedValueParser for QueryParser {
    type Value = Typed;

    fn parse_ref(&self, _: &Command, _: Option<&Arg>, text: &OsStr) -> Result<Typed, Error> {
        let bad = |why: &dyn std::fmt::Display| {
            let message =
                format!("bad query: {why}\n\nFor the syntax, try 'vconfs search --help'.\n");
            Error::raw(ErrorKind::ValueValidation, message)
        };
        let text = text.to_str().ok_or_else(|| bad(&"it is not UTF-8"))?;
        Ok(Typed { text: text.into(), query: text.parse().map_err(|error| bad(&error))? })
    }
}
