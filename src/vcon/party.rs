//! Who took part, and the numbers and addresses that they are known by.

use std::collections::HashMap;
use std::sync::OnceLock;

use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

use crate::json::{Object, Value};
use crate::text::after_prefix;

/// E.164 allows fifteen, and a prefix for dialling abroad adds up to three.
const MAX_DIGITS: usize = 18;
/// Fewer digits among words are more likely a part of a name than a number.
const MIN_DIGITS_AMONG_WORDS: usize = 7;
const EXTENSION_MARKS: [&str; 4] = ["extension", "ext", "x", "#"];

pub struct Party {
    pub index: usize,
    pub name: Option<String>,
    /// These three are as they were written, without their scheme.
    pub tel: Option<String>,
    pub sip: Option<String>,
    pub mailto: Option<String>,
    /// What is in those of the three that are lists.
    listed: Vec<String>,
}

impl Party {
    pub(super) fn read(index: usize, object: &Object<'_>) -> Self {
        let address = |key: &str| {
            let text = object.get(key).text_or_number()?;
            Some(without_scheme(&text).to_owned()).filter(|bare| !bare.is_empty())
        };
        Self {
            index,
            name: object.get("name").text(),
            tel: address("tel"),
            sip: address("sip"),
            mailto: address("mailto"),
            listed: ["tel", "sip", "mailto"]
                .iter()
                .flat_map(|key| object.get(key).items())
                .filter_map(Value::text_or_number)
                .collect(),
        }
    }

    pub fn email(&self) -> Option<&str> {
        self.mailto.as_deref().map(within_brackets)
    }

    pub fn display_name(&self) -> Option<&str> {
        [&self.name, &self.tel, &self.mailto, &self.sip].into_iter().find_map(Option::as_deref)
    }

    /// Its numbers and addresses, each in the one spelling that is used to compare them.
    pub fn addresses(&self) -> Vec<String> {
        let mut all = Vec::new();
        for text in self.tel.iter().chain(&self.sip) {
            let number = number(text);
            let address = (number.is_none() || text.contains('@')).then(|| address(text));
            all.extend(number.into_iter().chain(address));
        }
        all.extend(self.mailto.as_deref().map(address));
        all.retain(|one| !one.is_empty());
        all
    }

    /// What else a search should find it by: the rest of a list, an address without its port, or
    /// a number or address that stands where its name belongs.
    pub fn aliases(&self) -> Vec<String> {
        let fields = [&self.tel, &self.sip, &self.mailto].into_iter().flatten();
        let several = fields.filter(|text| text.contains([',', ';', '/', ':']));
        let name = self
            .name
            .iter()
            .filter(|name| name.contains('@') || !name.starts_with(char::is_alphabetic));
        let texts = several.chain(name).chain(&self.listed).flat_map(|text| text.split(" / "));
        let mut all = Vec::new();
        for text in texts.flat_map(|text| text.split([',', ';'])) {
            // A short one is an extension, or a parameter.
            all.extend(number(text).filter(|one| one.len() >= MIN_DIGITS_AMONG_WORDS));
            let address = text.contains('@').then(|| address(text));
            all.extend(address.and_then(|one| one.split(':').next().map(String::from)));
        }
        all
    }
}

#[derive(Default)]
pub struct Parties {
    /// In order of index.
    all: Vec<Party>,
    /// `None` for an address that several have.
    by_address: OnceLock<HashMap<String, Option<usize>>>,
}

impl Parties {
    pub(super) fn new(all: Vec<Party>) -> Self {
        Self { all, by_address: OnceLock::new() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Party> {
        self.all.iter()
    }

    pub fn get(&self, index: usize) -> Option<&Party> {
        self.all.get(self.all.binary_search_by_key(&index, |party| party.index).ok()?)
    }

    /// The one party that has this number or address, however it is spelled.
    pub fn with_address(&self, text: &str) -> Option<&Party> {
        let wanted = if text.contains('@') { address(text) } else { number(text)? };
        let table = self.by_address.get_or_init(|| {
            let mut table = HashMap::new();
            for party in &self.all {
                for address in party.addresses() {
                    let owner = table.entry(address).or_insert(Some(party.index));
                    *owner = owner.filter(|&index| index == party.index);
                }
            }
            table
        });
        self.get((*table.get(&wanted)?)?)
    }
}

pub fn without_scheme(text: &str) -> &str {
    let schemes = ["tel:", "sip:", "sips:", "mailto:"];
    schemes.iter().find_map(|scheme| after_prefix(text, scheme)).unwrap_or(text)
}

/// The address alone, from `Bob <bob@example.com>`.
fn within_brackets(text: &str) -> &str {
    let inside = text.rsplit_once('<').and_then(|(_, rest)| rest.split('>').next());
    without_scheme(inside.unwrap_or(text).trim())
}

fn without_parameters(text: &str) -> &str {
    text.split([';', '?']).next().unwrap_or_default()
}

pub fn address(text: &str) -> String {
    match within_brackets(text).split_once('@') {
        Some((user, host)) => [user, host].map(without_parameters).join("@"),
        None => without_parameters(within_brackets(text)).into(),
    }
    .to_lowercase()
}

/// The `+` and digits of a telephone number, or of a SIP address that is one. Digits that belong
/// to something else, such as an extension or a host, would make a number that nobody has.
pub fn number(text: &str) -> Option<String> {
    let bare = text.strip_prefix('+').unwrap_or(text);
    if digits(bare) == bare.len() {
        return (1..=MAX_DIGITS).contains(&bare.len()).then(|| text.into());
    }
    let user = without_parameters(within_brackets(text).split('@').next()?);
    let user: String = percent_decode_str(user).decode_utf8_lossy().nfkc().collect();
    // A data frame writes a number as a float.
    let is_whole = |digits: &&str| digits.chars().all(|c| c == '+' || c.is_ascii_digit());
    let user = user.strip_suffix(".0").filter(is_whole).unwrap_or(&user);

    let (before, rest) = user.split_at(user.find(|c: char| c == '+' || c.is_ascii_digit())?);
    let ends_it = |c: char| c.is_alphabetic() || "+,#*:|&".contains(c);
    let (written, after) = rest.split_at(rest[1..].find(ends_it).map_or(rest.len(), |at| at + 1));
    let written = match written.split_once(" / ") {
        Some((first, _)) if digits(first) >= MIN_DIGITS_AMONG_WORDS => first,
        _ => written,
    };
    let is_extension =
        EXTENSION_MARKS.iter().filter_map(|mark| after_prefix(after, mark)).any(|extension| {
            extension.trim_start_matches(['.', ':', '=', ' ']).starts_with(char::is_numeric)
        });
    let has_words_after = after.starts_with(char::is_alphabetic) && !is_extension;
    let is_set_apart = (before.is_empty() || before.ends_with([' ', ':', '(']))
        && (!has_words_after || written.ends_with([' ', '(']));
    let is_among_words = has_words_after || before.contains(char::is_alphabetic);
    let least = if is_among_words { MIN_DIGITS_AMONG_WORDS } else { 1 };

    // In `+44 (0)20`, the zero is dialled only at home.
    let is_international = written.starts_with('+') || written.starts_with("00");
    let written = if is_international { &written.replacen("(0)", "", 1) } else { written };
    let is_a_host = written.parse::<std::net::Ipv4Addr>().is_ok();
    (is_set_apart && !is_a_host && (least..=MAX_DIGITS).contains(&digits(written)))
        .then(|| written.chars().filter(|c| *c == '+' || c.is_ascii_digit()).collect())
}

fn digits(text: &str) -> usize {
    text.bytes().filter(u8::is_ascii_digit).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn party(index: usize, json: &str) -> Party {
        Party::read(index, &Value::parse(json).unwrap().object())
    }

    #[test]
    fn a_number_keeps_only_its_own_digits() {
        for text in [
            "+1 (202) 555-0143",
            "tel:+1-202-555-0143;ext=12",
            "+1 202 555 0143 x12",
            "+1 202 555 0143, Ext. 12",
            "+12025550143#12",
            "+1 202 555 0143 (mobile)",
            "+1 202 555 0143 / +1 202 555 0199",
            "sip:%2B12025550143@10.0.0.7:5060",
            "\"Room 7\" <sip:+12025550143;npdi@pbx.example>;tag=99",
            "whatsapp:+12025550143",
            "＋１２０２５５５０１４３",
            "+12025550143.0",
        ] {
            assert_eq!(number(text).as_deref(), Some("+12025550143"), "{text}");
        }
        assert_eq!(number("+44 (0)20 7946 0958").as_deref(), Some("+442079460958"));
        assert_eq!(number("(0)20 7946/0958").as_deref(), Some("02079460958"));
    }

    #[test]
    fn digits_in_a_name_are_no_number() {
        for text in [
            "client:agent42",
            "1-800-FLOWERS",
            "Room 101",
            "a7@10.0.0.7",
            "10.0.0.7:5060",
            "1.2025e+10",
        ] {
            assert_eq!(number(text), None, "{text}");
        }
    }

    #[test]
    fn a_sip_address_that_is_a_number_is_both() {
        let party = party(0, r#"{"sip": "sip:+15550100@PBX.example;user=phone", "tel": "n/a"}"#);
        assert_eq!(party.addresses(), ["n/a", "+15550100", "+15550100@pbx.example"]);
    }

    #[test]
    fn an_address_that_two_parties_share_names_neither() {
        let parties = Parties::new(vec![
            party(0, r#"{"tel": "+15550100", "mailto": "Ann <Ann@example.com>"}"#),
            party(1, r#"{"tel": "+1 555 0100"}"#),
        ]);
        assert_eq!(parties.with_address("mailto:ann@example.com").unwrap().index, 0);
        assert!(parties.with_address("+15550100").is_none());
    }
}
