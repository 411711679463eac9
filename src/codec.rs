//! The form in which values go into an index or a temporary file. No release promises it.

pub fn encode(value: &impl serde::Serialize) -> Vec<u8> {
    // It fails only for a sequence of unknown length. Nothing at all then fails to decode.
    postcard::to_stdvec(value).unwrap_or_default()
}

pub fn decode<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes).ok()
}
