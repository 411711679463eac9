//! What one folder adds to `index.jsonl` or `transcripts.txt`.

use bytes::Bytes;

use super::{Summary, log_withheld};
use crate::catalog::copy::VCON_JSON;
use crate::catalog::{Catalog, Conversation, Finder};
use crate::content::{Resolved, Resolver, speech};
use crate::error::{Error, Result};
use crate::tree::inode::TextView;
use crate::vcon::Code;

pub fn render(view: TextView, catalog: &Catalog, conversation: &Conversation) -> Result<Bytes> {
    let text = match view {
        TextView::Index => {
            let mut summary = Summary::of(conversation, &*catalog.facts(conversation)?);
            if catalog.hides_sources {
                summary.source = format!("{}/{VCON_JSON}", summary.folder);
            }
            summary.json_line().map_err(|error| Error::corrupt(error.to_string()))?
        }
        TextView::Transcripts => transcript_lines(catalog, conversation)?,
    };
    Ok(text.into_boxed_str().into_boxed_bytes().into())
}

fn transcript_lines(catalog: &Catalog, conversation: &Conversation) -> Result<String> {
    let opened = catalog.open_briefly(conversation)?;
    if opened.may_change {
        catalog.retry(conversation.id);
    }
    let Some(vcon) = &opened.vcon else {
        log_withheld(conversation, &opened.status.problems);
        return Ok(String::new());
    };
    let (finder, policy, modified) = (
        &Finder::new(catalog, conversation, false),
        catalog.policy(),
        conversation.locator.modified(),
    );
    let mut resolver =
        Resolver { vcon, media: finder, policy, prefix: "", modified, problems: Vec::new() };
    let resolve =
        |item| if speech::is_spoken(item) { resolver.resolve(item) } else { Ok(Resolved::Nothing) };
    let resolved: Vec<Resolved> = vcon.items.iter().map(resolve).collect::<Result<_>>()?;
    let spoken = speech::Spoken::read(vcon, &resolved);
    let problems =
        [&opened.status.problems, &resolver.problems, &spoken.problems].into_iter().flatten();
    let leaves_words_out = [Code::MissingFile, Code::UnknownTranscript, Code::UnreadContent];
    for problem in problems.filter(|problem| leaves_words_out.contains(&problem.code)).take(4) {
        log::warn!("{}/{problem}", conversation.describe());
    }
    spoken.lines(&format!("{} ", conversation.name)).text
}
