use proptest::prelude::*;
use serde_json::{Value as Json, json};

use super::*;
use crate::blob::BLOCK;
use crate::blob::tests::blob;
use crate::json::Value;

fn any_json() -> impl Strategy<Value = Json> {
    let text =
        || prop_oneof![any::<String>(), "[a-z\"\\\\/\n{}\\[\\],:=]{0,20}", Just("body".to_owned())];
    let leaf = prop_oneof![
        Just(Json::Null),
        any::<bool>().prop_map(Json::from),
        any::<i64>().prop_map(Json::from),
        (-999..999).prop_map(|n| json!(f64::from(n) / 8.0)),
        text().prop_map(Json::from)
    ];
    leaf.prop_recursive(5, 60, 6, move |inner| {
        let array = prop::collection::vec(inner.clone(), 0..6).prop_map(Json::from);
        prop_oneof![array, prop::collection::vec((text(), inner), 0..6).prop_map(Json::from_iter)]
    })
}

/// Builds a tree through [`Value`], with each body read back from its span.
fn rebuilt(value: Value<'_>, bodies: &[Span], source: &Blob) -> Json {
    let member = |(key, member): (std::borrow::Cow<str>, Value)| {
        let Some(span) = member.index().filter(|_| key == "body").map(|index| bodies[index]) else {
            return (key.into_owned(), rebuilt(member, bodies, source));
        };
        let content = span.content(source).read(0, 1 << 20).unwrap();
        let body = if span.is_string() {
            str::from_utf8(&content).unwrap().into()
        } else {
            serde_json::from_slice(&content).unwrap()
        };
        (key.into_owned(), body)
    };
    match value.string() {
        Some(text) => text.into(),
        None if value.is_object() => Json::from_iter(value.members().map(member)),
        None if value.is_array() => {
            value.items().map(|item| rebuilt(item, bodies, source)).collect()
        }
        None => serde_json::from_str(value.json()).unwrap(),
    }
}

proptest! {
    #![proptest_config(crate::properties::config(1000))]

    #[test]
    fn spans_and_skeleton_give_what_serde_json_gives(json in any_json(), indent: bool, before_edge in 0..200_usize) {
        let text = if indent { format!("{json:#}") } else { json.to_string() };
        let source = blob(" ".repeat(BLOCK - before_edge) + &text);
        let outline = Scanner::outline(&mut Input::new(&source), |_, _, key| key == "body").unwrap();
        let skeleton = Value::scanned(str::from_utf8(&outline.skeleton).unwrap());
        prop_assert_eq!(rebuilt(skeleton, &outline.bodies, &source), json);
    }

    #[test]
    fn a_changed_text_is_valid_to_both_or_to_neither(json in any_json(), at: prop::sample::Index, byte in 0..128_u8) {
        let mut text = json.to_string().into_bytes();
        *at.get_mut(&mut text) = byte;
        if let Ok(text) = String::from_utf8(text) {
            let theirs = serde_json::from_str::<serde::de::IgnoredAny>(&text);
            prop_assert_eq!(tidy(&blob(text.clone())).is_ok(), theirs.is_ok(), "{}", text);
        }
    }
}

#[test]
fn what_python_writes_for_no_number_is_null() {
    assert_eq!(tidy(&blob("[NaN, -Infinity, Infinity, -1]")).unwrap(), "[null,null,null,-1]");
}

#[test]
fn a_run_of_base64_is_told_from_other_strings() {
    let run = |json: &'static str| match Scanner::span(&mut Input::new(&blob(json))).unwrap().kind {
        SpanKind::String { base64_run, .. } => base64_run,
        _ => None,
    };
    assert_eq!(
        [r#""QU-/""#, r#""QQ==""#, r#""QQ==QQ""#, r#""Q Q""#, r#""QQ\n""#].map(run),
        [Some(4), Some(2), None, None, None]
    );
}

#[test]
fn the_limits_are_exact() {
    let is_refused = |text: String| matches!(tidy(&blob(text)), Err(Error::Limit(_)));
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    let objects = |count| format!("[{}]", vec!["{}"; count].join(","));
    let long = |len: usize| format!("\"{}\"", "a".repeat(len - 2));
    assert_eq!([nested(128), objects(100_000), long(64 << 20)].map(is_refused), [false; 3]);
    assert_eq!([nested(129), objects(100_001), long((64 << 20) + 1)].map(is_refused), [true; 3]);
}
