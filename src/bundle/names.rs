//! An entry's name as text.

use std::borrow::Cow;

use rawzip::ZipFileHeaderRecord;
use rawzip::extra_fields::ExtraFieldId;

/// The upper half of code page 437, in which the ZIP format has names that are not UTF-8.
const CP437: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»\
                     ░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀\
                     αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}";

/// With forward slashes. `raw` is the record's name.
pub fn name_of<'a>(record: &ZipFileHeaderRecord<'_>, raw: &'a [u8]) -> Cow<'a, str> {
    // Many writers use UTF-8 without saying so, and other text is hardly ever valid as that.
    let legacy = |_| unicode_path(record, raw).unwrap_or_else(|| from_cp437(raw)).into();
    let name = str::from_utf8(raw).map_or_else(legacy, Cow::Borrowed);
    if name.contains('\\') { name.replace('\\', "/").into() } else { name }
}

/// Info-ZIP's field, which counts only while its CRC is that of the name.
fn unicode_path(record: &ZipFileHeaderRecord<'_>, raw: &[u8]) -> Option<String> {
    let (_, field) =
        record.extra_fields().find(|(id, _)| *id == ExtraFieldId::INFO_ZIP_UNICODE_PATH)?;
    let name = field.strip_prefix(&[1])?.strip_prefix(&crc32fast::hash(raw).to_le_bytes())?;
    String::from_utf8(name.into()).ok()
}

fn from_cp437(raw: &[u8]) -> String {
    let letter = |&byte: &u8| {
        byte.checked_sub(128).and_then(|at| CP437.chars().nth(at.into())).unwrap_or(byte.into())
    };
    raw.iter().map(letter).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_row_of_the_code_page_is_in_its_place() {
        assert_eq!(super::from_cp437(b"a\x80\x9a\xa4\xb0\xc5\xdb\xe1\xf8\xff"), "aÇÜñ░┼█ß°\u{a0}");
    }
}
