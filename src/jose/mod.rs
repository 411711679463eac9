//! Signed (JWS) and encrypted (JWE) vCons, of any size.
//!
//! `josekit` handles keys, but its readers hold a whole message in memory and refuse the IETF's
//! examples. So envelopes are read here, and their content streams through OpenSSL.

mod anchors;
mod header;
pub mod jwe;
pub mod jws;
mod keys;
mod pem;
mod rsa;
mod signature;
mod trust;

pub use self::header::header_uuids;
pub use self::keys::Keyring;
pub use self::trust::Trust;
