//! The lines of `SHA256SUMS`, as `sha256sum` writes and reads them.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, PathBuf};

use crate::text::hex;

#[derive(Default)]
pub struct Sums(String);

impl Sums {
    /// A line whose name has escapes starts with a backslash.
    pub fn add(&mut self, digest: &[u8], path: &str) {
        let escaped = path.replace('\\', "\\\\").replace('\n', "\\n").replace('\r', "\\r");
        let flag = if escaped == path { "" } else { "\\" };
        self.0.extend([flag, &hex(digest), "  ", &escaped, "\n"]);
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

/// The digest in hex, and a path that stays within the report.
pub fn parse_line(line: &[u8]) -> Option<(String, PathBuf)> {
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    let (is_escaped, line) = line.strip_prefix(b"\\").map_or((false, line), |rest| (true, rest));
    let (digest, rest) = line.split_at_checked(64)?;
    let (mut written, mut name) =
        (rest.strip_prefix(b"  ").or(rest.strip_prefix(b" *"))?.iter(), Vec::new());
    while let Some(&byte) = written.next() {
        name.push(match (is_escaped && byte == b'\\').then(|| written.next()) {
            None => byte,
            Some(Some(b'\\')) => b'\\',
            Some(Some(b'n')) => b'\n',
            Some(Some(b'r')) => b'\r',
            Some(_) => return None,
        });
    }
    let path = PathBuf::from(OsString::from_vec(name));
    let stays = path.components().all(|part| matches!(part, Component::Normal(_)));
    let digest = str::from_utf8(digest)
        .ok()
        .filter(|text| text.bytes().all(|one| one.is_ascii_hexdigit()))?;
    (stays && path.file_name().is_some())
        .then(|| (digest.to_lowercase(), path.components().collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_reads_back_and_leads_nowhere_else() {
        let line = |path| {
            let mut sums = Sums::default();
            sums.add(&[0xab; 32], path);
            parse_line(sums.as_bytes().strip_suffix(b"\n").unwrap())
        };
        for path in ["a/b c.txt", " a", "a\nb\\n\r"] {
            assert_eq!(line(path), Some(("ab".repeat(32), path.into())));
        }
        assert_eq!(["", "/etc/passwd", "a/../../b"].map(line), [None, None, None]);
    }
}
