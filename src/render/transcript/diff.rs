//! Which tokens two long texts do not share.

use std::ops::Range;

use gix_imara_diff::{Algorithm, Diff, InternedInput, Token};

/// Where each token recurs this often, as in a transcriber's loop, nothing anchors Myers' algorithm,
/// and its shortcuts may pass over words that both texts have.
const RECURRENCE: usize = 100;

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
    let (before, after) = (&input.before, &input.after);
    if before.len().max(after.len()) > input.interner.num_tokens() as usize * RECURRENCE {
        let swapped = |hunk: Hunk| Hunk { before: hunk.after, after: hunk.before };
        let deletions = || Some(insertions(after, before)?.into_iter().map(swapped).collect());
        if let Some(hunks) = insertions(before, after).or_else(deletions) {
            return hunks;
        }
    }
    let mut diff = Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_no_heuristic(&input);
    let range = |range: Range<u32>| range.start as usize..range.end as usize;
    diff.hunks().map(|hunk| Hunk { before: range(hunk.before), after: range(hunk.after) }).collect()
}

/// `None` unless `long` has all of `short`, in its order.
fn insertions(short: &[Token], long: &[Token]) -> Option<Vec<Hunk>> {
    let (mut hunks, mut next) = (Vec::new(), 0);
    for at in 0..=short.len() {
        let found = match short.get(at) {
            Some(token) => next + long[next..].iter().position(|one| one == token)?,
            None => long.len(),
        };
        hunks.extend((found > next).then_some(Hunk { before: at..at, after: next..found }));
        next = found + 1;
    }
    Some(hunks)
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

    #[test]
    fn a_transcribers_loop_is_matched_in_one_pass() {
        let hunks = hunks(tokens(&"thank ".repeat(200_000)), tokens(&"thank you ".repeat(200_000)));
        assert!(hunks.iter().all(|hunk| hunk.before.is_empty()));
        assert_eq!(hunks.iter().map(|hunk| hunk.after.len()).sum::<usize>(), 200_000);
    }

    #[test]
    fn the_end_that_only_a_long_full_text_has_is_one_hunk() {
        let words = |count| (0..count).map(|number: usize| (number * number % 4001).to_string());
        let found = hunks(words(60_000), words(62_000));
        assert_eq!(found, [Hunk { before: 60_000..60_000, after: 60_000..62_000 }]);
    }
}
