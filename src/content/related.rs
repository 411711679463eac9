//! Opens the vCon that a body or an external file holds.

use std::sync::Arc;

use super::Data;
use crate::blob::Cache;
use crate::error::{Error, Result};
use crate::vcon::{self, Code, Nesting, Opened, Policy, Related};

/// One that is damaged is withheld. One past a limit is an error, and takes its container with it.
pub fn open_related(
    data: &Data,
    related: &Related,
    nesting: Nesting,
    policy: &Policy,
    cache: &Arc<Cache>,
) -> Result<Opened> {
    let opened = match data {
        Data::Stored { blob, .. } => blob
            .gunzipped_if_gzip()
            .and_then(|stored| vcon::open(&stored, related.uuid.as_deref(), nesting, policy)),
        other => other.read(0, 0).and(Err(Error::BadEncoding)),
    };
    let opened = match opened {
        Err(error) if !error.is_transient() => Opened::unreadable(cache, &error),
        opened => opened?,
    };
    match opened.status.problems.iter().find(|problem| problem.code == Code::Limit) {
        Some(limit) => Err(Error::Limit(limit.message.clone())),
        None => Ok(opened),
    }
}
