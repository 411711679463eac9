//! The kernel's table of mounts.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

pub const PATH: &str = "/proc/self/mountinfo";

pub struct Mounted {
    pub id: String,
    pub device: String,
    pub point: PathBuf,
    pub kind: String,
    pub source: PathBuf,
}

/// Of several at one point, the topmost comes last.
pub fn read() -> io::Result<Vec<Mounted>> {
    let parse = |line: &[u8]| {
        let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
        let tail = fields.iter().position(|field| field == b"-")?;
        let text = |at: usize| Some(String::from_utf8_lossy(fields.get(at)?).into_owned());
        Some(Mounted {
            id: text(0)?,
            device: text(2)?,
            point: unescaped(fields.get(4)?),
            kind: text(tail + 1)?,
            source: unescaped(fields.get(tail + 2)?),
        })
    };
    Ok(std::fs::read(PATH)?.split(|&byte| byte == b'\n').filter_map(parse).collect())
}

/// The kernel writes blanks and backslashes in octal.
fn unescaped(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut path = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let (code, rest) = piece.split_at(piece.len().min(3));
        path.extend(str::from_utf8(code).ok().and_then(|code| u8::from_str_radix(code, 8).ok()));
        path.extend(rest);
    }
    OsString::from_vec(path).into()
}
