//! Indents JSON for people and for `grep`. Numbers and the order of members stay as written.

use super::skip::value_end;
use super::value::Value;

/// Deeper values, and all of a huge one, stay on one line: indentation must not multiply a size.
const MAX_LEVELS: usize = 6;
const MAX_INDENTED: usize = 16 << 20;

/// Appends `value`, with the escapes of its strings resolved where JSON allows.
pub fn push_pretty(value: Value<'_>, output: &mut String) {
    let levels = if value.json().len() > MAX_INDENTED { 0 } else { MAX_LEVELS };
    let new_line = |output: &mut String, level: usize| {
        output.push('\n');
        output.extend(std::iter::repeat_n("  ", level));
    };
    let (mut rest, mut level) = (value.json(), 0_usize);
    while let Some(first) = rest.bytes().next() {
        let is_mark = matches!(first, b'{' | b'}' | b'[' | b']' | b',' | b':');
        let token = &rest[..if is_mark { 1 } else { value_end(rest.as_bytes(), 0).max(1) }];
        rest = rest[token.len()..].trim_ascii_start();
        match first {
            b'"' => push_string(token, output),
            b'{' | b'[' if rest.starts_with(['}', ']']) => {
                output.push_str(if first == b'{' { "{}" } else { "[]" });
                rest = rest[1..].trim_ascii_start();
            }
            b'{' | b'[' | b',' => {
                level += usize::from(first != b',');
                output.push_str(token);
                if level <= levels {
                    new_line(output, level);
                }
            }
            b'}' | b']' => {
                if level <= levels {
                    new_line(output, level.saturating_sub(1));
                }
                level = level.saturating_sub(1);
                output.push_str(token);
            }
            b':' => output.push_str(": "),
            _ => output.push_str(token),
        }
    }
    output.push('\n');
}

fn push_string(token: &str, output: &mut String) {
    match Value::scanned(token).string().filter(|_| token.contains('\\')) {
        Some(text) => output.push_str(&serde_json::Value::from(text).to_string()),
        None => output.push_str(token),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_order_survive_and_escapes_resolve() {
        let text = r#"{"z":[1e400,12345678901234567890123,{}],"a":"Zo\u00eb \"\\ \ud83d"}"#;
        let mut output = String::new();
        push_pretty(Value::parse(text).unwrap(), &mut output);
        let numbers = "[\n    1e400,\n    12345678901234567890123,\n    {}\n  ]";
        assert_eq!(
            output,
            format!("{{\n  \"z\": {numbers},\n  \"a\": \"Zoë \\\"\\\\ \u{fffd}\"\n}}\n")
        );
    }
}
