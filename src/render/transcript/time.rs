//! Offsets into a recording, in each unit and spelling that vendors use, as milliseconds.

use crate::json::Value;

/// About 30 years. No recording is longer, and Unix times are larger.
const MAX_OFFSET: f64 = 1e12;

/// So many milliseconds.
#[derive(Clone, Copy, PartialEq)]
pub struct Unit(f64);

pub const SECONDS: Unit = Unit(1e3);
pub const MILLISECONDS: Unit = Unit(1.0);
/// .NET's, of 100 nanoseconds.
pub const TICKS: Unit = Unit(1e-4);

impl Unit {
    /// A number in this unit, or a spelling that names its own.
    #[inline]
    pub fn read(self, value: Value<'_>) -> Option<u64> {
        match value.number() {
            Some(number) => whole(number * self.0),
            None if value.is_object() => protobuf(value),
            None => spelled(&value.string()?),
        }
    }
}

fn whole(milliseconds: f64) -> Option<u64> {
    // 1.001 is stored as 1.000999…, but 1.9999 must not round up to the next second.
    (milliseconds < MAX_OFFSET).then(|| (milliseconds.max(0.0) + 1e-3) as u64)
}

/// `{"seconds": "1", "nanos": 300000000}`, which leaves out a member that is zero.
fn protobuf(value: Value<'_>) -> Option<u64> {
    let [seconds, nanos] = ["seconds", "nanos"].map(|key| value.get(key).number());
    let is_one = seconds.or(nanos).is_some() || value.is_blank();
    whole(seconds.unwrap_or(0.0) * 1e3 + nanos.unwrap_or(0.0) / 1e6).filter(|_| is_one)
}

/// `1.300s`, ISO 8601's `PT1M2.5S`, or a clock.
fn spelled(text: &str) -> Option<u64> {
    if text.contains(':') {
        return read_clock(text);
    }
    whole(text.parse::<jiff::SignedDuration>().ok()?.as_millis_f64())
}

/// `[HH:]MM:SS[.mmm]`, with a point or a comma.
pub fn read_clock(text: &str) -> Option<u64> {
    let number = |field: &str| {
        let is_plain = field.bytes().all(|byte| byte.is_ascii_digit() || b".,".contains(&byte));
        field.replace(',', ".").parse::<f64>().ok().filter(|_| is_plain)
    };
    let fields: Vec<f64> = text.trim().splitn(4, ':').map(number).collect::<Option<_>>()?;
    let seconds = fields.iter().fold(0.0, |sum, field| sum * 60.0 + field);
    matches!(fields.len(), 2 | 3).then(|| whole(seconds * 1e3))?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_the_same_offset() {
        for (unit, json) in [
            (SECONDS, "62.3"),
            (SECONDS, r#""62.3""#),
            (MILLISECONDS, "62300"),
            (TICKS, "623000000.0"),
            (TICKS, r#""PT1M2.3S""#),
            (SECONDS, r#""62.300s""#),
            (SECONDS, r#"{"seconds": "62", "nanos": 300000000}"#),
            (MILLISECONDS, r#""00:01:02,300""#),
            (SECONDS, r#""0:01:2.30""#),
        ] {
            assert_eq!(unit.read(Value::parse(json).unwrap()), Some(62_300), "{json}");
        }
    }
}
