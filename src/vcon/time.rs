//! Times as producers write them. One with no zone is in UTC.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::rfc2822;
use jiff::tz::Offset;

use crate::json::Value;
use crate::text::before_suffix;

/// A text, Unix seconds or milliseconds, or MongoDB's wrapping of either.
pub fn read(value: Value<'_>) -> Option<Timestamp> {
    if value.is_object() {
        let date = value.get("$date");
        let inner = if date.is_object() { date.get("$numberLong") } else { date };
        return (!inner.is_object()).then(|| read(inner))?;
    }
    match value.number() {
        // Anything smaller is more likely an offset or a year than a time before 1973.
        Some(seconds @ 1e8..1e10) => Timestamp::from_millisecond((seconds * 1e3) as i64).ok(),
        Some(milliseconds @ 1e11..1e13) => Timestamp::from_millisecond(milliseconds as i64).ok(),
        _ => parse(&value.string()?),
    }
}

/// `01/02/2024` is not read: it names two different days.
fn parse(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    if let Ok(time) = text.parse() {
        return Some(time);
    }
    let utc = |civil: DateTime| Offset::UTC.to_timestamp(civil).ok();
    let zoneless = before_suffix(text, "UTC").or(before_suffix(text, "GMT")).unwrap_or(text);
    let iso = zoneless.trim_end().replace('/', "-").replace(" +", "+").replace(" -", "-");
    let mail = |text: &str| {
        static PARSER: rfc2822::DateTimeParser =
            rfc2822::DateTimeParser::new().relaxed_weekday(true);
        PARSER.parse_timestamp(text).ok()
    };
    let javascript =
        || Timestamp::strptime("%a %b %d %Y %H:%M:%S GMT%z", text.split(" (").next()?).ok();
    (iso.parse().ok())
        .or_else(|| iso.parse().ok().and_then(utc))
        .or_else(|| mail(text))
        .or_else(|| mail(&format!("{zoneless} +0000")))
        .or_else(javascript)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(json: &str) -> Option<String> {
        read(Value::parse(json).unwrap()).map(|time| time.to_string())
    }

    #[test]
    fn every_spelling_is_the_same_moment() {
        for json in [
            r#""2025-05-18T10:32:00Z""#,
            r#""2025-05-18t06:32:00.000-04:00""#,
            r#""2025-05-18 10:32:00""#,
            r#""2025-05-18 10:32:00+00""#,
            r#""2025-05-18 12:32:00 +0200""#,
            r#""2025-05-18 10:32:00 UTC""#,
            r#""2025/05/18 10:32""#,
            r#""Sun, 18 May 2025 10:32:00 -0000""#,
            r#""Mon, 18 May 2025 10:32:00 GMT""#,
            r#""18 May 2025 10:32:00""#,
            r#""Sun May 18 2025 12:32:00 GMT+0200 (Central European Summer Time)""#,
            "1747564320",
            r#""1747564320000""#,
            r#"{"$date": {"$numberLong": "1747564320000"}}"#,
        ] {
            assert_eq!(time(json).as_deref(), Some("2025-05-18T10:32:00Z"), "{json}");
        }
    }

    #[test]
    fn an_ambiguous_date_is_not_guessed() {
        for json in
            [r#""01/02/2024""#, r#""01/02/24 10:00""#, "12.5", "20250518103200", r#""""#, "null"]
        {
            assert_eq!(time(json), None, "{json}");
        }
    }
}
