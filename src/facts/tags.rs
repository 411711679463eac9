//! Tags: a list of `"key:value"`, or an object.

use crate::json::Value;

/// Adds them to `tags`. Returns false if some or all are of another shape.
pub(super) fn read(value: Value<'_>, tags: &mut Vec<String>) -> bool {
    let mut is_known = value.is_array() || value.is_object() || value.is_blank();
    for item in value.items().filter(|item| !item.is_blank()) {
        let tag = scalar(item);
        is_known &= tag.is_some();
        tags.extend(tag.filter(|tag| !tag.is_empty()));
    }
    for (key, values) in value.members() {
        tags.extend(values.is_blank().then(|| key.to_string()));
        for value in values.one_or_many().filter(|_| !values.is_blank()) {
            let tag = scalar(value).map(|value| format!("{key}:{value}"));
            is_known &= tag.is_some();
            tags.extend(tag);
        }
    }
    is_known
}

fn scalar(value: Value<'_>) -> Option<String> {
    match value.string() {
        Some(text) => Some(text.trim().into()),
        None => (!value.is_array() && !value.is_object()).then(|| value.json().into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_gives_keys_and_values() {
        for (json, expected, is_known) in [
            (r#"["queue:a:b", " vip ", null]"#, "queue:a:b vip", true),
            (
                r#"{"a": "x", "b": 1, "c": true, "d": null, "e": ["y", "z"]}"#,
                "a:x b:1 c:true d e:y e:z",
                true,
            ),
            (r#"["a:x", {"key": "b"}]"#, "a:x", false),
            (r#"{"a": {"b": "c"}}"#, "", false),
            (r#""a:x, b:y""#, "", false),
        ] {
            let mut tags = Vec::new();
            assert_eq!(read(Value::scanned(json), &mut tags), is_known, "{json}");
            assert_eq!(tags.join(" "), expected);
        }
    }
}
