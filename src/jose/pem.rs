//! The blocks of a PEM file (RFC 7468), whatever text stands around them.

pub struct Block<'a> {
    pub label: &'a str,
    /// Between the two boundaries.
    pub body: &'a str,
    /// With them.
    pub whole: &'a str,
}

/// One that has no end is empty. A boundary counts only on a line of its own, so not in a comment.
pub fn blocks(text: &str) -> impl Iterator<Item = Block<'_>> {
    const BEGIN: &str = "-----BEGIN ";
    text.match_indices(BEGIN).filter_map(|(start, _)| {
        let before = text[..start].trim_end_matches([' ', '\t', '\u{feff}']);
        // `cat` joins files that lack their last line break.
        let is_at_a_start =
            before.is_empty() || before.ends_with(['\n', '\r']) || before.ends_with("-----");
        let (label, rest) = text[start + BEGIN.len()..].split_once("-----")?;
        (is_at_a_start && !label.contains('\n')).then_some(())?;
        let end = format!("-----END {label}-----");
        let Some((body, _)) = rest.split(BEGIN).next()?.split_once(&end) else {
            return Some(Block { label, body: "", whole: "" });
        };
        let len = text[start..].len() - rest.len() + body.len() + end.len();
        Some(Block { label, body, whole: &text[start..start + len] })
    })
}
