//! Media types and file name extensions.

use percent_encoding::percent_decode_str;

use crate::document::charset;

/// How many first bytes tell a format.
pub const HEAD: usize = 256;

/// Extensions with their media types, the usual one first. `mime_guess` has the rest, but lacks
/// the spellings that vCons use most, and picks odd extensions for common types.
const KNOWN: &[(&str, &[&str])] = &[
    ("wav", &["audio/wav", "audio/x-wav", "audio/wave", "audio/vnd.wave", "audio/x-pn-wav"]),
    ("mp3", &["audio/mpeg", "audio/mp3", "audio/x-mp3", "audio/mpeg3", "audio/x-mpeg"]),
    ("m4a", &["audio/mp4", "audio/x-mp4", "audio/m4a", "audio/x-m4a"]),
    ("ogg", &["audio/ogg", "audio/x-ogg", "audio/vorbis", "application/ogg"]),
    ("opus", &["audio/opus"]),
    ("flac", &["audio/flac", "audio/x-flac"]),
    ("aac", &["audio/aac", "audio/x-aac"]),
    ("amr", &["audio/amr", "audio/amr-wb"]),
    ("gsm", &["audio/gsm", "audio/x-gsm"]),
    ("au", &["audio/basic"]),
    ("aiff", &["audio/aiff", "audio/x-aiff"]),
    ("ul", &["audio/pcmu"]),
    ("al", &["audio/pcma"]),
    ("webm", &["video/webm", "audio/webm"]),
    ("mp4", &["video/mp4", "video/x-mp4"]),
    ("ogv", &["video/ogg"]),
    ("mov", &["video/quicktime"]),
    ("mkv", &["video/x-matroska"]),
    ("mpg", &["video/mpeg"]),
    ("jpg", &["image/jpeg", "image/jpg"]),
    ("tif", &["image/tiff"]),
    ("svg", &["image/svg+xml"]),
    ("txt", &["text/plain"]),
    ("html", &["text/html"]),
    ("md", &["text/markdown"]),
    ("ics", &["text/calendar"]),
    ("vtt", &["text/vtt"]),
    ("srt", &["application/x-subrip", "text/srt"]),
    ("json", &["application/json", "text/json", "application/vcon"]),
    ("xml", &["application/xml", "text/xml"]),
    ("eml", &["message/rfc822"]),
    ("doc", &["application/msword"]),
    ("xls", &["application/vnd.ms-excel"]),
    ("ppt", &["application/vnd.ms-powerpoint"]),
    ("url", &["text/uri-list"]),
];

/// Extensions of one container, between which players do not care.
const FAMILIES: &[&[&str]] = &[
    &["mp4", "m4a", "m4v", "mov", "3gp", "3gpp", "3g2"],
    &["ogg", "opus", "ogv", "oga", "spx"],
    &["webm", "mkv", "mka"],
    &["wmv", "wma", "asf"],
    &["mpg", "mpeg", "ts"],
];

/// A media type in lower case, without its parameters.
pub struct MediaType(String);

impl MediaType {
    pub fn parse(declared: &str) -> Option<Self> {
        let essence = declared.split(';').next()?.trim().to_ascii_lowercase();
        let (major, minor) = essence.split_once('/')?;
        let is_token =
            |part: &str| part.len() < 128 && part.bytes().all(|byte| byte.is_ascii_graphic());
        (is_token(major) && is_token(minor)).then_some(Self(essence))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_multipart(&self) -> bool {
        self.0.starts_with("multipart/")
    }

    pub fn is_binary(&self) -> bool {
        let is_text =
            ["text/", "multipart/", "message/"].iter().any(|major| self.0.starts_with(major));
        let textual = ["json", "jsonl", "xml", "yaml", "subrip", "vcon", "sdp", "javascript"];
        !is_text && !textual.iter().any(|ending| self.0.ends_with(ending))
    }

    pub fn is_known(&self) -> bool {
        self.is_playable() || self.is_generic() || self.extension().is_some()
    }

    pub fn is_playable(&self) -> bool {
        self.0.starts_with("audio/") || self.0.starts_with("video/")
    }

    fn is_generic(&self) -> bool {
        self.0.ends_with("/octet-stream")
    }

    fn extension(&self) -> Option<&'static str> {
        let known = KNOWN.iter().find(|(_, types)| types.contains(&self.0.as_str()));
        match known {
            Some((extension, _)) => Some(extension),
            None if self.is_generic() || self.0.contains('*') => None,
            None if self.is_multipart() => Some("eml"),
            None if self.0.ends_with("+json") => Some("json"),
            None => mime_guess::get_mime_extensions_str(&self.0)?.first().copied(),
        }
    }
}

/// The value of one parameter of a declared media type.
pub fn parameter<'a>(declared: &'a str, name: &str) -> Option<&'a str> {
    let mut parameters = declared.split(';').skip(1).filter_map(|one| one.split_once('='));
    let (_, value) = parameters.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
    Some(value.trim().trim_matches('"'))
}

pub fn media_type_of(extension: &str) -> &'static str {
    let known = KNOWN.iter().find(|(one, _)| *one == extension).map(|(_, types)| types[0]);
    let guessed = || mime_guess::from_ext(extension).first_raw();
    known.or_else(guessed).unwrap_or("application/octet-stream")
}

/// The last part of a path as any system writes it.
pub fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or_default()
}

/// The name of the file that a URL points to.
pub fn name_in_url(url: &str) -> String {
    let without_query = url.split(['?', '#']).next().unwrap_or_default();
    let path = match without_query.split_once("://") {
        Some((_, rest)) => rest.split_once('/').map_or("", |(_, path)| path),
        None => without_query,
    };
    base_name(&percent_decode_str(base_name(path)).decode_utf8_lossy()).into()
}

/// A name's stem and, if it has one that could be used, its extension.
pub fn split_name(name: &str) -> (&str, Option<&str>) {
    let is_usable = |extension: &str| {
        (1..=8).contains(&extension.len())
            && extension.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    match base_name(name).rsplit_once('.') {
        Some((stem, extension)) if is_usable(extension) => (stem, Some(extension)),
        _ => (base_name(name), None),
    }
}

/// A control character that no text has.
pub fn is_binary(byte: &u8) -> bool {
    matches!(byte, 0..=8 | 14..=26 | 28..=31)
}

pub fn looks_like_text(head: &[u8]) -> bool {
    let is_utf8 = str::from_utf8(head).map_or_else(|error| error.error_len().is_none(), |_| true);
    let is_mostly_ascii = head.iter().filter(|byte| !byte.is_ascii()).count() * 8 < head.len();
    let is_marked_utf16 = charset::utf16_by_first_bytes(head).is_some()
        && head.get(2..4).is_some_and(|c| c.contains(&0));
    is_marked_utf16 || !head.iter().any(is_binary) && (is_utf8 || is_mostly_ascii)
}

/// What is known about some content.
pub struct Clues<'a> {
    pub media_type: Option<&'a str>,
    /// Its first bytes, if they are at hand.
    pub head: &'a [u8],
    pub filename: Option<&'a str>,
    pub url: Option<&'a str>,
}

pub struct Format {
    /// `None` if only the content as a whole could tell.
    pub extension: Option<String>,
    /// The declared type, where it stands.
    pub media_type: Option<String>,
    pub is_mislabelled: bool,
}

impl Clues<'_> {
    pub fn format(&self) -> Format {
        let declared = self.media_type.and_then(MediaType::parse).filter(|one| !one.is_generic());
        let by_type = declared.as_ref().and_then(MediaType::extension);
        let sniffed = sniff(self.head);
        let is_mislabelled = declared.as_ref().is_some_and(MediaType::is_playable)
            && by_type.zip(sniffed).is_some_and(|(by_type, sniffed)| sniffed.overrules(by_type));
        let named = |name: &str| split_name(name).1.map(str::to_ascii_lowercase);
        let extension = (by_type.filter(|_| !is_mislabelled))
            .or(sniffed.map(|sniffed| sniffed.extension))
            .map(String::from)
            .or_else(|| named(self.filename?))
            .or_else(|| named(&name_in_url(self.url?)));
        Format {
            // In the tree these two say what a file is not: content.
            extension: extension.filter(|extension| extension != "url" && extension != "parts"),
            media_type: declared.filter(|_| !is_mislabelled).map(|declared| declared.0),
            is_mislabelled,
        }
    }
}

#[derive(Clone, Copy)]
struct Sniffed {
    extension: &'static str,
    is_playable: bool,
    /// A few bits, which raw samples can have by chance, or a tag that precedes other formats too.
    is_weak: bool,
}

impl Sniffed {
    fn overrules(self, declared: &str) -> bool {
        let both_in =
            |family: &&[&str]| family.contains(&declared) && family.contains(&self.extension);
        let must_have_a_signature =
            ["wav", "ogg", "m4a", "mp4", "webm", "aiff"].contains(&declared);
        self.is_playable
            && self.extension != declared
            && !FAMILIES.iter().any(both_in)
            && (!self.is_weak || must_have_a_signature)
    }
}

fn sniff(head: &[u8]) -> Option<Sniffed> {
    let still = |extension| Some(Sniffed { extension, is_playable: false, is_weak: false });
    if head.starts_with(b"%PDF-") {
        return still("pdf");
    }
    if head.starts_with(b"WEBVTT") {
        return still("vtt");
    }
    // Some signatures are two letters, which any sentence may start with.
    if looks_like_text(head) {
        return None;
    }
    // `infer` knows MPEG-1 frames only, and telephone audio is MPEG-2 or 2.5.
    if let [0xff, 0xe2 | 0xe3 | 0xf2 | 0xf3 | 0xfa | 0xfb, 0x10..0xf0, ..] = head {
        return Some(Sniffed { extension: "mp3", is_playable: true, is_weak: true });
    }
    let kind = infer::get(head)?;
    match kind.matcher_type() {
        infer::MatcherType::Audio | infer::MatcherType::Video => {
            let is_weak = ["mp3", "aac", "mpg"].contains(&kind.extension());
            Some(Sniffed { extension: kind.extension(), is_playable: true, is_weak })
        }
        // Office documents are ZIP files, which a few bytes do not tell apart.
        infer::MatcherType::Archive if head.starts_with(b"PK") => None,
        _ => still(kind.extension()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WAV: &[u8] = b"RIFF\x24\0\0\0WAVEfmt \x10\0\0\0";
    const MP3: &[u8] = b"\xff\xf3\x48\xc4\0\0\0\0";

    fn format(media_type: &str, head: &[u8], filename: &str) -> (Option<String>, bool) {
        let url = Some("https://h.example/a.b/c%2Egsm?d.e");
        let format =
            Clues { media_type: Some(media_type), head, filename: Some(filename), url }.format();
        (format.extension, format.is_mislabelled)
    }

    #[test]
    fn the_type_comes_before_the_bytes_the_name_and_the_url() {
        assert_eq!(format("Audio/X-WAV; rate=8000", b"\0", "a.x"), (Some("wav".into()), false));
        assert_eq!(format("application/octet-stream", WAV, "a.x"), (Some("wav".into()), false));
        assert_eq!(format("", b"BM said so", "C:\\a.b\\c.LOG"), (Some("log".into()), false));
        assert_eq!(format("", b"\0", "no extension"), (Some("gsm".into()), false));
    }

    #[test]
    fn only_plain_evidence_overrules_a_declared_type() {
        assert_eq!(format("audio/x-mp3", WAV, ""), (Some("wav".into()), true));
        assert_eq!(format("audio/x-wav", MP3, ""), (Some("mp3".into()), true));
        assert_eq!(format("audio/basic", MP3, ""), (Some("au".into()), false));
        assert_eq!(format("audio/opus", b"OggS\0\x02\0\0", ""), (Some("opus".into()), false));
    }
}
