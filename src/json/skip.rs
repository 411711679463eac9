//! Finds where strings and containers end, sixteen bytes at a time.

use wide::u8x16;

const STRIDE: usize = 64;

/// Has a bit for each byte that passes `test`.
#[inline(always)]
fn bits(bytes: &[u8; 16], test: impl Fn(u8x16) -> u8x16) -> u32 {
    test(u8x16::from_array(*bytes)).to_bitmask()
}

#[inline(always)]
fn is(bytes: u8x16, byte: u8) -> u8x16 {
    bytes.simd_eq(u8x16::splat(byte))
}

/// How many bytes come before the first quote, backslash or control character.
#[inline(always)]
pub(super) fn plain_len(bytes: &[u8]) -> usize {
    let (chunks, tail) = bytes.as_chunks();
    for (index, chunk) in chunks.iter().enumerate() {
        let stops =
            bits(chunk, |all| is(all, b'"') | is(all, b'\\') | is(all & u8x16::splat(0xe0), 0));
        if stops != 0 {
            return index * 16 + stops.trailing_zeros() as usize;
        }
    }
    chunks.len() * 16
        + tail.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | 0..b' ')).count()
}

/// The length of the string that `json` starts with, and whether it has an escape.
#[inline(always)]
pub(super) fn string_len(json: &[u8]) -> (usize, bool) {
    let (mut at, mut has_an_escape) = (1, false);
    loop {
        at += plain_len(json.get(at..).unwrap_or_default());
        match json.get(at) {
            Some(b'"') => return (at + 1, has_an_escape),
            Some(_) => (at, has_an_escape) = (at + 2, true),
            None => return (json.len(), has_an_escape),
        }
    }
}

/// The length of the value that `json` starts with, which is 0 at a closing bracket. The text is
/// valid, so this need only match quotes and brackets.
#[inline(always)]
pub(super) fn value_len(json: &[u8]) -> usize {
    match json.first() {
        Some(b'"') => string_len(json).0,
        Some(b'{' | b'[') => container_len(json),
        _ => json.iter().take_while(|byte| !matches!(byte, 0..=b' ' | b',' | b'}' | b']')).count(),
    }
}

/// Follows the strings of a text from block to block.
#[derive(Default)]
struct Strings {
    /// All ones while in one.
    inside: u64,
    /// One if the last block ended in a backslash that escapes.
    escapes_next: u64,
}

impl Strings {
    /// Has a bit for each bracket outside the strings.
    #[inline(always)]
    fn brackets(&mut self, block: &[u8; STRIDE]) -> u64 {
        let (mut quotes, mut backslashes, mut brackets) = (0, 0, 0);
        for (chunk, shift) in block.as_chunks().0.iter().zip([0, 16, 32, 48]) {
            // Square and curly brackets differ in this bit alone.
            let is_a_bracket =
                |all| is(all | u8x16::splat(0x20), b'{') | is(all | u8x16::splat(0x20), b'}');
            quotes |= u64::from(bits(chunk, |all| is(all, b'"'))) << shift;
            backslashes |= u64::from(bits(chunk, |all| is(all, b'\\'))) << shift;
            brackets |= u64::from(bits(chunk, is_a_bracket)) << shift;
        }
        let mut escaped = std::mem::take(&mut self.escapes_next);
        backslashes &= !escaped;
        while backslashes != 0 {
            let first = backslashes & backslashes.wrapping_neg();
            (escaped, self.escapes_next) = (escaped | first << 1, first >> 63);
            backslashes &= !(first | first << 1);
        }
        // Each bit becomes the parity of the quotes up to it.
        let parity =
            [1, 2, 4, 8, 16, 32].into_iter().fold(quotes & !escaped, |all, by| all ^ all << by);
        let inside = parity ^ self.inside;
        self.inside = (inside.cast_signed() >> 63).cast_unsigned();
        brackets & !inside
    }
}

fn container_len(json: &[u8]) -> usize {
    let (mut strings, mut depth, mut padded) = (Strings::default(), 0_usize, [0; STRIDE]);
    for (index, chunk) in json.chunks(STRIDE).enumerate() {
        let block = chunk.first_chunk().unwrap_or_else(|| {
            padded[..chunk.len()].copy_from_slice(chunk);
            &padded
        });
        let mut brackets = strings.brackets(block);
        while brackets != 0 {
            let at = brackets.trailing_zeros() as usize;
            match block[at % STRIDE] {
                b'{' | b'[' => depth += 1,
                _ if depth <= 1 => return index * STRIDE + at + 1,
                _ => depth -= 1,
            }
            brackets &= brackets - 1;
        }
    }
    json.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_escape_or_a_string_may_span_blocks() {
        for padding in 0..2 * STRIDE {
            for text in [r#"\"]"#, r#"\\"#, r#"\\\"}\\\\"#, "]}"] {
                let json = format!(r#"[{{"{}{text}": ["{text}"]}}, []]"#, "a".repeat(padding));
                assert_eq!(value_len(format!("{json}, [\"]\"]").as_bytes()), json.len(), "{json}");
            }
        }
    }
}
