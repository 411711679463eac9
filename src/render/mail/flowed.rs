//! `format=flowed` (RFC 3676): a line that ends in a space goes on in the next.

use std::borrow::Cow;

use crate::vcon::format::parameter;

pub fn unflowed<'a>(text: &'a str, media_type: Option<&str>) -> Cow<'a, str> {
    let is_set = |name, value: &str| {
        media_type
            .and_then(|one| parameter(one, name))
            .is_some_and(|own| own.eq_ignore_ascii_case(value))
    };
    if !is_set("format", "flowed") {
        return text.into();
    }
    let deletes_the_space = is_set("delsp", "yes");
    // The quote depth of the paragraph that goes on, if one does.
    let (mut joined, mut open) = (String::with_capacity(text.len()), None);
    for line in text.lines() {
        let (quotes, said) = line.split_at(line.len() - line.trim_start_matches('>').len());
        let said = said.strip_prefix(' ').unwrap_or(said);
        let is_a_signature = said == "-- ";
        if open != Some(quotes.len()) || is_a_signature {
            joined.extend(["\n", quotes, if quotes.is_empty() { "" } else { " " }]);
        }
        let flowing = said.strip_suffix(' ').filter(|_| !is_a_signature);
        joined.push_str(flowing.filter(|_| deletes_the_space).unwrap_or(said));
        open = flowing.map(|_| quotes.len());
    }
    joined.into()
}
