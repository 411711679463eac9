//! The blocks of a PEM file (RFC 7468), whatever text stands around them.

pub struct Block<'a> {
    pub label: &'a str,
    /// Between the two boundaries.
    pub body: &'a str,
    /// With them.
    pub whole: &'a str,
}

pub fn blocks(text: &str) -> impl Iterator<Item = Block<'_>> {
    const BEGIN: &str = "-----BEGIN ";
    text.match_indices(BEGIN).filter_map(|(start, _)| {
        let (label, rest) = text[start + BEGIN.len()..].split_once("-----")?;
        let end = format!("-----END {label}-----");
        let body = rest.split(BEGIN).next()?.split_once(&end)?.0;
        let len = text[start..].len() - rest.len() + body.len() + end.len();
        Some(Block { label, body, whole: &text[start..start + len] })
    })
}
