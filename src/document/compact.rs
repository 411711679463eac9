//! JOSE's compact form, outlined like the flattened JSON that says the same.

use crate::blob::{Blob, is_base64_symbol};
use crate::error::{Error, Result};
use crate::json::{Input, Outline, Span, SpanKind};

const JWS: [&str; 3] = ["protected", "payload", "signature"];
const JWE: [&str; 5] = ["protected", "encrypted_key", "iv", "ciphertext", "tag"];
const MAX_SEGMENT: usize = 1 << 20;

pub fn outline(input: &mut Input, text: &Blob) -> Result<Outline> {
    let mut segments = vec![segment(input)?];
    while segments.len() < JWE.len() && input.skip_prefix(b".")? {
        segments.push(segment(input)?);
    }
    let names = match segments.len() {
        3 => &JWS[..],
        5 => &JWE[..],
        _ => return Err(Error::Syntax("it is neither JSON nor a whole compact JWS or JWE".into())),
    };
    let (mut members, mut bodies) = (Vec::new(), Vec::new());
    for (name, span) in names.iter().zip(segments) {
        if super::SEALED.contains(name) {
            members.push(format!("\"{name}\":0"));
            bodies.push(span);
        } else {
            let too_long = || Error::Limit(format!("its {name} is over 1 MiB"));
            let value = span.content(text).read_all(MAX_SEGMENT)?.ok_or_else(too_long)?;
            members.push(format!("\"{name}\":\"{}\"", String::from_utf8_lossy(&value)));
        }
    }
    Ok(Outline { skeleton: format!("{{{}}}", members.join(",")).into_bytes(), bodies })
}

fn segment(input: &mut Input) -> Result<Span> {
    let start = input.position();
    input.skip_while(is_base64_symbol)?;
    let base64_run = Some(input.position() - start);
    input.skip_while(|byte| byte == b'=')?;
    let kind = SpanKind::String { escaped: false, base64_run };
    Ok(Span { start, len: input.position() - start, kind })
}
