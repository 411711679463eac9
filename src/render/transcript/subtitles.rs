//! SubRip and WebVTT: blocks of lines, one of which gives two times.

use super::{Speaker, Utterance, milliseconds_of};

const ENTITIES: [(&str, &str); 6] =
    [("&lt;", "<"), ("&gt;", ">"), ("&nbsp;", " "), ("&lrm;", ""), ("&rlm;", ""), ("&amp;", "&")];

pub fn read(text: &str) -> Option<Vec<Utterance>> {
    let is_webvtt = text.starts_with("WEBVTT");
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let lines = || text.split(line_end).map(str::trim);
    if !is_webvtt
        && !lines().filter(|line| !line.is_empty()).take(2).any(|line| times(line).is_some())
    {
        return None;
    }
    let (mut cues, mut in_cue) = (Vec::<Utterance>::new(), false);
    let mut lines = lines().peekable();
    while let Some(line) = lines.next() {
        // SubRip's counter may follow a cue with no blank line between them.
        let is_counter =
            line.parse::<u32>().is_ok() && lines.peek().is_some_and(|next| times(next).is_some());
        if let Some((start, end)) = times(line) {
            cues.push(Utterance::timed(Some(start), Some(end), None, String::new()));
            in_cue = true;
        } else if line.is_empty() || is_counter {
            in_cue = false;
        } else if let Some(cue) = cues.last_mut().filter(|_| in_cue) {
            let (speaker, said) = without_markup(line);
            if speaker.is_some() && speaker != cue.speaker && !cue.text.is_empty() {
                let another_voice = Utterance { speaker, text: said, ..cue.clone() };
                cues.push(another_voice);
            } else {
                cue.speaker = speaker.or(cue.speaker.take());
                cue.text.extend([if cue.text.is_empty() { "" } else { " " }, &said]);
            }
        }
    }
    Some(cues)
}

fn times(line: &str) -> Option<(u64, u64)> {
    let (start, rest) = line.split_once("-->")?;
    Some((timestamp(start.trim())?, timestamp(rest.split_whitespace().next()?)?))
}

/// `[HH:]MM:SS[.mmm]` as milliseconds.
pub fn timestamp(text: &str) -> Option<u64> {
    let fields: Vec<f64> =
        text.split(':').map(|field| field.replace(',', ".").parse().ok()).collect::<Option<_>>()?;
    let seconds = fields.iter().fold(0.0, |sum, field| sum * 60.0 + field);
    matches!(fields.len(), 2 | 3).then(|| milliseconds_of(seconds * 1000.0))?
}

/// The line's voice, if it names one, and its text.
fn without_markup(line: &str) -> (Option<Speaker>, String) {
    let unescaped = |text: &str| {
        ENTITIES.iter().fold(text.to_owned(), |text, (from, to)| text.replace(from, to))
    };
    let mut pieces = line.split('<');
    let (mut speaker, mut text) = (None, pieces.next().unwrap_or_default().to_owned());
    for piece in pieces {
        match piece.split_once('>').filter(|(tag, _)| !tag.starts_with(' ')) {
            Some((tag, after)) => {
                let voice =
                    tag.split_once(' ').filter(|(name, _)| name.split('.').next() == Some("v"));
                speaker = speaker.or(voice.map(|(_, name)| Speaker::Named(unescaped(name.trim()))));
                text.push_str(after);
            }
            None => text.extend(["<", piece]),
        }
    }
    (speaker, unescaped(&text))
}
