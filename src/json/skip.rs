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

/// The place of the first quote, backslash or control character from `at` on, or the end.
#[inline(always)]
pub(super) fn plain_end(json: &[u8], mut at: usize) -> usize {
    while let Some(chunk) = json.get(at..).and_then(<[u8]>::first_chunk) {
        let stops =
            bits(chunk, |all| is(all, b'"') | is(all, b'\\') | is(all & u8x16::splat(0xe0), 0));
        if stops != 0 {
            return at + stops.trailing_zeros() as usize;
        }
        at += chunk.len();
    }
    plain_end_of_tail(json, at)
}

/// Inlined, it would cost each of its callers a dozen instructions of set-up.
#[inline(never)]
fn plain_end_of_tail(json: &[u8], at: usize) -> usize {
    (at..json.len()).find(|&at| matches!(json[at], b'"' | b'\\' | 0..b' ')).unwrap_or(json.len())
}

/// Where the string that opens at `start` ends, and whether it has an escape.
#[inline(always)]
pub(super) fn string_end(json: &[u8], start: usize) -> (usize, bool) {
    let stop = plain_end(json, start + 1);
    match json.get(stop) {
        Some(b'"') => (stop + 1, false),
        _ => (escaped_string_end(json, stop), true),
    }
}

#[inline(never)]
fn escaped_string_end(json: &[u8], mut stop: usize) -> usize {
    loop {
        match json.get(stop) {
            Some(b'"') => return stop + 1,
            Some(_) => stop = plain_end(json, stop + 2),
            None => return json.len(),
        }
    }
}

/// Where the value at `start` ends; at a closing bracket, `start` itself. The text is valid,
/// so this need only match quotes and brackets.
#[inline(always)]
pub(super) fn value_end(json: &[u8], start: usize) -> usize {
    match json.get(start) {
        Some(b'"') => string_end(json, start).0,
        Some(b'{' | b'[') => start + container_len(&json[start..]),
        _ => word_end(json, start),
    }
}

/// The same for a number, `true`, `false` or `null`.
#[inline(always)]
fn word_end(json: &[u8], mut at: usize) -> usize {
    while json.get(at).is_some_and(|&byte| byte > b' ' && byte != b',' && byte | 0x20 != b'}') {
        at += 1;
    }
    at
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

#[inline(never)]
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
                assert_eq!(
                    value_end(format!("{json}, [\"]\"]").as_bytes(), 0),
                    json.len(),
                    "{json}"
                );
            }
        }
    }
}
