//! E-mail: the headers that make a message of a vCon's multipart body, and its parts and text.

mod encoding;
mod flowed;
mod headers;
mod parts;

use self::encoding::Encoding;
pub use self::encoding::without_leftover_encoding;
pub use self::flowed::unflowed;
pub use self::headers::{HEAD, headers};
pub use self::parts::{MimePart, is_encrypted, parts, text};

#[cfg(test)]
mod tests;
