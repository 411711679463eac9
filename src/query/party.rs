//! `party:`, by address, number or name.

use unicode_normalization::UnicodeNormalization;

use super::field::phrase;
use super::words::{Phrase, fold};
use crate::facts::Facts;
use crate::vcon::party::{address, number, without_scheme};

/// Fewer digits would be the end of too many numbers.
const MIN_DIGITS: usize = 7;

#[derive(Clone, Debug, PartialEq)]
pub enum Party {
    Address(String),
    Number(String),
    /// Each part has to be there, in any order.
    Name(Vec<Phrase>),
}

impl Party {
    pub(super) fn parse(value: &str) -> Result<Self, String> {
        const EXAMPLE: &str =
            "as in party:\"+1 202 555 0143\", with quotes around spaces and brackets";
        let bare = without_scheme(value);
        if bare.contains('@') {
            let address = address(bare);
            let is_whole =
                |part: &str| part.contains(char::is_alphanumeric) && !part.ends_with('.');
            return (address.split('@').all(is_whole)
                && bare.matches('@').count() == 1
                && !address.contains(['*', ' ', ',']))
            .then_some(Self::Address(address))
            .ok_or("give one whole address, as in party:ann@example.com".into());
        }
        let has_letters = bare.contains(char::is_alphabetic);
        let starts_like_a_number = !bare.starts_with(char::is_alphabetic) || bare.contains(":+");
        match number(bare).filter(|_| starts_like_a_number) {
            Some(number)
                if is_one_number(bare)
                    && (!number.starts_with('+') || number.len() > MIN_DIGITS) =>
            {
                Ok(Self::Number(number))
            }
            None if has_letters && !bare.starts_with('+') => {
                // Characters that are typed together stay so, or 김민수 would find 김수민.
                let parts = value.split(|c: char| c.is_whitespace() || c == ',');
                let parts = parts.filter(|part| part.contains(char::is_alphanumeric));
                phrase(value).and(parts.map(phrase).collect()).map(Self::Name)
            }
            _ if bare.is_empty() => {
                Err(format!("party: takes a name, an address or a number, {EXAMPLE}"))
            }
            _ => Err(format!("give one whole number, {EXAMPLE}")),
        }
    }

    pub(super) fn matches(&self, facts: &Facts) -> bool {
        match self {
            Self::Address(wanted) => {
                facts.addresses.contains(wanted) || facts.aliases.contains(wanted)
            }
            Self::Number(_) => self.numbers_in(facts).next().is_some(),
            Self::Name(parts) => {
                // Such as `client:ann`, which is neither a number nor an address.
                let labels =
                    facts.addresses.iter().filter(|one| !one.contains('@') && !is_a_number(one));
                facts.names.iter().chain(labels).any(|name| {
                    let mut folded = String::from(" ");
                    fold(name, &mut folded);
                    parts.iter().all(|part| folded.contains(part.pattern()))
                })
            }
        }
    }

    /// The parties' numbers that it matches.
    pub(super) fn numbers_in<'a>(&'a self, facts: &'a Facts) -> impl Iterator<Item = &'a String> {
        let numbers = facts.addresses.iter().chain(&facts.aliases).filter(|one| is_a_number(one));
        numbers
            .filter(move |one| matches!(self, Self::Number(wanted) if may_be_the_same(wanted, one)))
    }
}

/// Whether nothing but an extension follows the number.
fn is_one_number(text: &str) -> bool {
    let text = text.nfkc().collect::<String>().to_lowercase();
    let own = text.rsplit(':').next().and_then(|rest| rest.split(['x', '#', ';']).next());
    let own = own.unwrap_or_default().trim_end_matches(['e', ',', ' ']);
    let is_foreign = |c: char| c.is_alphabetic() || ",*|&".contains(c);
    !own.contains(is_foreign)
        && !own.contains(" / ")
        && text.matches('+').count() <= 1
        && !text.contains('*')
}

fn is_a_number(address: &str) -> bool {
    address.bytes().all(|byte| byte == b'+' || byte.is_ascii_digit())
}

/// Without its `+`, a number may lack its country's code, or have a prefix for dialling.
fn may_be_the_same(one: &str, other: &str) -> bool {
    let [a, b] = [one, other].map(|number| number.trim_start_matches(['+', '0']));
    let is_an_end = a.len().min(b.len()) >= MIN_DIGITS && (a.ends_with(b) || b.ends_with(a));
    one == other || is_an_end && !(one.starts_with('+') && other.starts_with('+'))
}
