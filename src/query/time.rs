//! The values of `date:` and `duration:`.

use std::ops::RangeInclusive;

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Span, Timestamp};

const NANOSECOND: SignedDuration = SignedDuration::from_nanos(1);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Moment {
    At(Timestamp),
    Ago(SignedDuration),
}

impl Moment {
    fn at(self, now: Timestamp) -> Timestamp {
        match self {
            Self::At(time) => time,
            Self::Ago(age) => now.checked_sub(age).unwrap_or(Timestamp::MIN),
        }
    }
}

/// Both ends are included.
#[derive(Clone, Debug, PartialEq)]
pub struct Period([Moment; 2]);

impl Period {
    /// `value` is in lower case.
    pub(super) fn parse(value: &str) -> Result<Self, String> {
        let always = [Timestamp::MIN, Timestamp::MAX].map(Moment::At);
        let end = |text: &str| if text.is_empty() { Some(always) } else { extent(text) };
        let ends = match value.split_once("..") {
            Some(("", "")) => None,
            Some((first, last)) => {
                end(first).zip(end(last)).map(|(first, last)| [first[0], last[1]])
            }
            None => extent(value).map(|ends| match ends {
                [since @ Moment::Ago(_), _] => [since, always[1]],
                ends => ends,
            }),
        };
        let ends = ends.ok_or(
            "date: takes 2025, 2025-05, 2025-05-18, 2025-05-18T10:32:00Z, 7d or 12h; \
             or a range of those, as in date:2025-05..2025-07",
        )?;
        let [first, last] = ends.map(|end| end.at(Timestamp::now()));
        if first > last {
            Err("a range starts with its earlier end, as in date:30d..7d".into())
        } else {
            Ok(Self(ends))
        }
    }

    pub(super) fn contains(&self, time: Timestamp, now: Timestamp) -> bool {
        (self.0[0].at(now)..=self.0[1].at(now)).contains(&time)
    }

    pub(super) fn is_relative(&self) -> bool {
        self.0.iter().any(|end| matches!(end, Moment::Ago(_)))
    }

    /// When one of its ends passes `time`.
    pub(super) fn crossings(&self, time: Timestamp) -> impl Iterator<Item = Timestamp> {
        self.0.iter().filter_map(move |end| match end {
            Moment::Ago(age) => time.checked_add(*age).ok(),
            Moment::At(_) => None,
        })
    }
}

/// The first and the last moment of a year, month, day or second.
fn extent(text: &str) -> Option<[Moment; 2]> {
    let hours = |unit, factor: u32| digits(text.strip_suffix(unit)?)?.checked_mul(factor);
    if let Some(hours) = hours('d', 24).or(hours('h', 1)) {
        return Some([Moment::Ago(SignedDuration::from_hours(hours.into())); 2]);
    }
    if text.len() > "2025-05-18T10:32:00".len() && text.as_bytes()[16] == b':' {
        let time: Timestamp = text.parse().ok()?;
        let length = if text.contains('.') { NANOSECOND } else { SignedDuration::from_secs(1) };
        return Some([time, time.checked_add(length - NANOSECOND).ok()?].map(Moment::At));
    }
    let (rest, length) = match text.len() {
        4 => ("-01-01", Span::new().years(1)),
        7 => ("-01", Span::new().months(1)),
        10 if text.as_bytes()[4] == b'-' => ("", Span::new().days(1)),
        _ => return None,
    };
    let first: Date = format!("{text}{rest}").parse().ok()?;
    let midnight = |day: Date| Offset::UTC.to_timestamp(day.into()).ok();
    let last = first
        .checked_add(length)
        .ok()
        .and_then(midnight)
        .and_then(|next| next.checked_sub(NANOSECOND).ok());
    Some([midnight(first)?, last.unwrap_or(Timestamp::MAX)].map(Moment::At))
}

fn digits(text: &str) -> Option<u32> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// In seconds. One length alone stands for all of that second. `value` is in lower case.
pub(super) fn durations(value: &str) -> Result<RangeInclusive<f64>, String> {
    let end = |text: &str, open: f64| if text.is_empty() { Some(open) } else { seconds(text) };
    let ends = match value.split_once("..") {
        Some(("", "")) => None,
        Some((least, most)) => end(least, 0.0).zip(end(most, f64::INFINITY)),
        None => seconds(value).map(|least| (least, (least + 1.0).next_down())),
    };
    ends.filter(|(least, most)| least <= most).map(|(least, most)| least..=most).ok_or(
        "duration: takes a range of 90, 90s, 10m or 2h, the shorter first, as in duration:30s..10m"
            .into(),
    )
}

fn seconds(text: &str) -> Option<f64> {
    let unit = [('s', 1.0), ('m', 60.0), ('h', 3600.0)]
        .into_iter()
        .find(|(unit, _)| text.ends_with(*unit));
    let number = &text[..text.len() - usize::from(unit.is_some())];
    number.split('.').try_for_each(|part| digits(part).map(drop))?;
    Some(number.parse::<f64>().ok()? * unit.map_or(1.0, |(_, factor)| factor))
}
