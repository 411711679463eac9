//! What `extract --report` adds for a reader who has only a browser: a [`cover`], a [`page`] for
//! each conversation, and the [`sums`] of all the files.

mod cover;
mod flow;
mod handover;
mod page;
pub mod sums;
mod wording;

use std::io;
use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Context, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

pub use self::cover::Row;
pub use self::handover::{Handover, Part};
pub use self::page::render_page;
pub use self::sums::Sums;
use crate::catalog::copy::{PAGE, SUMS};
use crate::catalog::name::Tag;
use crate::catalog::{Catalog, Name};

/// By this `verify` knows a page. It comes within a page's first bytes.
pub const MARK: &str = r#"<meta name="generator" content="vconfs report">"#;
const STYLE: &str = include_str!("templates/style.css");
const SCRIPT: &str = include_str!("templates/player.js");

/// Only these very bytes may run, and only files beside the page be played.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    let [style, script] = [STYLE, SCRIPT].map(|text| STANDARD.encode(Sha256::digest(text)));
    format!(
        "default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; \
         media-src 'self' file:; base-uri 'none'; form-action 'none'"
    )
});

/// Anything else there would be handed over too.
pub fn check_target(target: &Path) -> anyhow::Result<()> {
    let is_empty = match target.read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => true,
        names => names.with_context(|| target.display().to_string())?.next().is_none(),
    };
    ensure!(is_empty, "{}: a report needs a new or empty directory", target.display());
    Ok(())
}

/// Each name that the report needs for itself, with the one that a vCon's folder gets instead.
pub fn renamed_folders(catalog: &Catalog) -> Vec<(&'static str, String)> {
    let rename = |own: &'static str| {
        let conversation = catalog.conversation(catalog.find(&Name::spelled(own))?.id).ok()?;
        // If it cannot be read, that is reported when its folder is written.
        let tag = catalog.open(&conversation).and_then(|opened| Tag::of(&opened.stored));
        Some((own, conversation.name.tagged(tag.unwrap_or(Tag::standing_in_for(own))).to_string()))
    };
    [PAGE, SUMS].into_iter().filter_map(rename).collect()
}
