//! The text of an HTML page, broken where a browser breaks it.
//!
//! It is read as a stream of tokens. A tree would take many times the page's size, and where text
//! breaks follows from the tags alone.

use std::borrow::Cow;

use html5gum::{DefaultEmitter, StartTag, State, Token, Tokenizer};

const BLOCKS: &str = "address article aside blockquote body br caption center dd details dialog dir \
    div dl dt fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 header hgroup hr legend li \
    listing main menu nav ol option p pre section summary table tbody textarea tfoot thead tr ul xmp";
/// These stand apart on the same line.
const BOXES: &str = "td th img input button select";
const UNSHOWN: &str = "script style title template noembed noframes iframe rt rp";
const PREFORMATTED: &str = "pre listing textarea xmp";

fn is_one_of(names: &str, name: &[u8]) -> bool {
    names.split(' ').any(|one| one.as_bytes() == name)
}

pub fn text(html: &str) -> String {
    let mut emitter = DefaultEmitter::default();
    emitter.naively_switch_states(true);
    let mut tokenizer = Tokenizer::new_with_emitter(html, emitter);
    let (mut text, mut is_preformatted) = (String::new(), false);
    // The element whose content is not shown, and the last that only a style makes a block.
    let (mut unshown, mut styled) = (None::<Vec<u8>>, None);
    while let Some(Ok(token)) = tokenizer.next() {
        let (name, is_start) = match token {
            Token::StartTag(tag) => {
                if is_styled_as_a_block(&tag) {
                    styled = Some(tag.name.to_vec());
                }
                // A mail client runs no script, and so shows this as any other markup.
                if *tag.name == b"noscript" || tag.self_closing {
                    tokenizer.set_state(State::Data);
                }
                (tag.name.to_vec(), !tag.self_closing)
            }
            Token::EndTag(tag) => (tag.name.to_vec(), false),
            Token::String(piece) if unshown.is_none() => {
                let piece = String::from_utf8_lossy(&piece);
                for c in piece.chars() {
                    if is_preformatted || !c.is_ascii_whitespace() {
                        text.push(c);
                    } else {
                        push_space(&mut text);
                    }
                }
                continue;
            }
            _ => continue,
        };
        if is_one_of(UNSHOWN, &name) || name == b"ruby" {
            unshown = (is_start && name != b"ruby").then_some(name);
        } else if is_one_of(BLOCKS, &name) || styled.as_ref() == Some(&name) {
            text.push('\n');
            is_preformatted =
                if is_one_of(PREFORMATTED, &name) { is_start } else { is_preformatted };
            styled = styled.filter(|styled| is_start || *styled != name);
        } else if is_one_of(BOXES, &name) {
            push_space(&mut text);
        }
    }
    text
}

fn push_space(text: &mut String) {
    if !text.ends_with([' ', '\n']) {
        text.push(' ');
    }
}

fn is_styled_as_a_block(tag: &StartTag<()>) -> bool {
    tag.attributes.get(&b"style"[..]).is_some_and(|style| {
        let style = String::from_utf8_lossy(style).to_ascii_lowercase().replace(' ', "");
        ["block", "flex", "grid", "list-item"]
            .iter()
            .any(|kind| style.contains(&format!("display:{kind}")))
    })
}

/// With every character reference resolved, and nothing taken for a tag.
pub fn unescaped(text: &str) -> Cow<'_, str> {
    if !text.contains('&') {
        return text.into();
    }
    let mut tokenizer = Tokenizer::new(text);
    tokenizer.set_state(State::RcData);
    let pieces = tokenizer.flatten().filter_map(|token| match token {
        Token::String(piece) => Some(String::from_utf8_lossy(&piece).into_owned()),
        _ => None,
    });
    pieces.collect::<String>().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(html: &str) -> Vec<String> {
        let line = |line| crate::text::plain_line(line).into_owned();
        text(html).lines().map(line).filter(|line| !line.is_empty()).collect()
    }

    #[test]
    fn text_breaks_at_blocks_and_nowhere_else() {
        let page = "<head><title>No</title><style>p>a{}</style></head><div>A re<b>fund</b>\nnow<div>Please\
            </div><table><tr><td>3<td>50</table>one<BR class=x>two<script>if(a<b){}</script>\
            <span style='display: block'>1 < 2</span>caf&eacute;<!-- no --><pre>a\nb</pre>";
        assert_eq!(
            lines(page),
            ["A refund now", "Please", "3 50", "one", "two", "1 < 2", "café", "a", "b"]
        );
    }

    #[test]
    fn an_empty_element_hides_nothing_after_it() {
        assert_eq!(lines("<title/><noscript><p>Shown</p></noscript>too"), ["Shown", "too"]);
    }
}
