//! The services whose shape is their own.
//!
//! To add one, write a function that returns `None` for any other shape, and list it here.

mod aws;
mod azure;
mod deepgram;
mod google;
mod speechmatics;
mod whisper_cpp;

use super::Reader;
use crate::json::{Object, Value};
use crate::render::utterance::Utterance;

type Shape = fn(&Reader<'_>, &Object<'_>) -> Option<Vec<Utterance>>;
type Stream = fn(&Reader<'_>, Value<'_>) -> Option<Vec<Utterance>>;

pub(super) fn read(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    let shapes: [Shape; _] = [
        deepgram::read,
        aws::transcribe,
        aws::call_analytics,
        speechmatics::read,
        google::read,
        azure::read,
        whisper_cpp::read,
    ];
    shapes.iter().find_map(|shape| shape(reader, root))
}

/// For a list of a live stream's messages, or of results without their wrapper.
pub(super) fn read_stream(reader: &Reader<'_>, list: Value<'_>) -> Option<Vec<Utterance>> {
    let shapes: [Stream; _] = [
        deepgram::stream,
        aws::stream,
        speechmatics::stream,
        google::results,
        azure::phrases,
        whisper_cpp::segments,
    ];
    shapes.iter().find_map(|shape| shape(reader, list))
}

/// Whether a list is worth reading as a vendor's: a stream opens with a few messages of other kinds.
fn opens_with(list: Value<'_>, test: impl Fn(&Object<'_>) -> bool) -> bool {
    list.items().take(16).any(|item| test(&item.object()))
}

#[cfg(test)]
mod tests;
