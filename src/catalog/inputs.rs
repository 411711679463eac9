//! The other files that a vCon's facts were gathered from. The index keeps what was looked for and
//! what was found, so that looking again shows a change without opening the vCon.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

use crate::content::{Media, Medium, PathInFolder};
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::vcon::Payload;

#[derive(Serialize, Deserialize)]
pub struct Input {
    payload: Payload,
    directory: String,
    index: usize,
    found: u64,
}

impl Input {
    pub fn is_unchanged(&self, media: &dyn Media) -> Result<bool> {
        let path = PathInFolder::Numbered { directory: &self.directory, index: self.index };
        Ok(fingerprint(&media.find(&self.payload, &path)?) == self.found)
    }
}

fn fingerprint(found: &[Medium]) -> u64 {
    stable_hash(Vec::from_iter(found.iter().map(|one| (one.stored.key(), one.is_as_shown))))
}

/// Notes what is asked of `media`.
pub struct Noting<'a> {
    pub media: &'a dyn Media,
    pub inputs: RefCell<Vec<Input>>,
}

impl Media for Noting<'_> {
    fn find(&self, payload: &Payload, path: &PathInFolder<'_>) -> Result<Vec<Medium>> {
        let PathInFolder::Numbered { directory, index } = *path else {
            return Err(Error::unreachable("facts come from no related vCon's file"));
        };
        let media = self.media.find(payload, path)?;
        let (payload, found) = (payload.clone(), fingerprint(&media));
        self.inputs.borrow_mut().push(Input { payload, directory: directory.into(), index, found });
        Ok(media)
    }

    fn is_bundled(&self) -> Result<bool> {
        self.media.is_bundled()
    }
}
