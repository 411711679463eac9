//! Which tokens two long texts do not share, in time that grows with their length alone.

use std::ops::Range;

use imara_diff::{Algorithm, Diff, InternedInput};

/// Myers' algorithm takes the length times the differences. So a text is compared in pieces of
/// this many tokens, which is some hours of speech.
const PIECE: usize = 50_000;
/// Where each token recurs this often, as in a transcriber's loop, nothing anchors the comparison.
const RECURRENCE: usize = 500;
const REPETITIVE_PIECE: usize = 500;

/// A stretch of the first text, and what the second has in its place.
#[derive(Debug, PartialEq, Eq)]
pub struct Hunk {
    pub before: Range<usize>,
    pub after: Range<usize>,
}

pub fn hunks(
    before: impl Iterator<Item = String>,
    after: impl Iterator<Item = String>,
) -> Vec<Hunk> {
    let mut input = InternedInput::default();
    input.update_before(before);
    input.update_after(after);
    let (len, distinct) = (input.before.len().max(input.after.len()), input.interner.num_tokens());
    let pieces =
        len.div_ceil(if len > distinct as usize * RECURRENCE { REPETITIVE_PIECE } else { PIECE });
    let mut hunks: Vec<Hunk> = Vec::new();
    for number in 0..pieces {
        let [before, after] = [&input.before, &input.after]
            .map(|all| number * all.len() / pieces..(number + 1) * all.len() / pieces);
        let piece = InternedInput {
            before: input.before[before.clone()].to_vec(),
            after: input.after[after.clone()].to_vec(),
            interner: std::mem::take(&mut input.interner),
        };
        let mut diff = Diff::compute(Algorithm::Myers, &piece);
        diff.postprocess_no_heuristic(&piece);
        input.interner = piece.interner;
        let within = |piece: &Range<usize>, own: Range<u32>| {
            piece.start + own.start as usize..piece.start + own.end as usize
        };
        for hunk in diff.hunks() {
            let hunk =
                Hunk { before: within(&before, hunk.before), after: within(&after, hunk.after) };
            match hunks.last_mut() {
                Some(last) if last.before.end == hunk.before.start => {
                    (last.before.end, last.after.end) = (hunk.before.end, hunk.after.end)
                }
                _ => hunks.push(hunk),
            }
        }
    }
    hunks
}

/// For each token of the first text, which has `len`, its position in the second if it has one.
pub fn matches(hunks: &[Hunk], len: usize) -> Vec<Option<usize>> {
    let (mut matches, mut next) = (Vec::with_capacity(len), 0);
    for hunk in hunks {
        matches.extend((next..hunk.after.start).map(Some));
        matches.resize(hunk.before.end, None);
        next = hunk.after.end;
    }
    matches.extend((next..).take(len - matches.len()).map(Some));
    matches
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tokens(text: &str) -> impl Iterator<Item = String> {
        text.split_whitespace().map(String::from)
    }

    #[test]
    fn shared_tokens_are_matched() {
        let hunks = hunks(tokens("a x b c"), tokens("y a b z z c"));
        assert_eq!(matches(&hunks, 4), [Some(1), None, Some(2), Some(5)]);
    }

    /// In one piece this takes minutes.
    #[test]
    fn a_transcribers_loop_is_matched_in_pieces() {
        let hunks = hunks(tokens(&"thank ".repeat(200_000)), tokens(&"thank you ".repeat(200_000)));
        assert!(hunks.iter().all(|hunk| hunk.before.is_empty()));
        assert_eq!(hunks.iter().map(|hunk| hunk.after.len()).sum::<usize>(), 200_000);
    }
}
