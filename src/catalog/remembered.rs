//! What the scanner found in a file, in the form in which the index keeps it.

use std::ffi::OsStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Name;
use super::contents::Contents;
use super::context::Context;
use super::locator::{Directory, Packing, SourceFile};
use crate::bundle::{Bundle, Tables};
use crate::codec::{decode, encode};
use crate::document::split::Part;
use crate::store::{Evidence, Version};

#[derive(Serialize, Deserialize)]
enum Form<Parts, Entries> {
    Whole,
    Parts(Parts),
    Bundle(Entries),
}

type Remembered = (Version, Evidence, Form<Box<[Part]>, Tables>, Vec<(Name, bool)>, Option<String>);

/// `None` for a file that has to be examined each time.
pub fn remember(contents: &Contents) -> Option<Vec<u8>> {
    let Contents { file, claims, doubt, warning, is_lasting } = contents;
    let form = match &file.packing {
        Packing::Whole => Form::Whole,
        Packing::Parts(parts) => Form::Parts(parts),
        Packing::Bundle(bundle) => Form::Bundle(bundle.tables()?),
    };
    (*is_lasting && doubt.is_none())
        .then(|| encode(&(file.version, file.evidence, form, claims, warning)))
}

pub fn recall(
    bytes: &[u8],
    directory: &Arc<Directory>,
    name: &OsStr,
    context: &Context,
) -> Option<Contents> {
    let (version, evidence, form, claims, warning): Remembered = decode(bytes)?;
    let (count, packing) = match form {
        Form::Whole => (claims.len().min(1), Packing::Whole),
        Form::Parts(parts) => (parts.len(), Packing::Parts(parts)),
        Form::Bundle(tables) => {
            let bundle = Bundle::from_tables(
                context.files.blob(directory.key.join(name), version, evidence),
                tables,
            );
            (bundle.len(), Packing::Bundle(bundle.into()))
        }
    };
    let file = SourceFile::new(directory.clone(), name, version, evidence, packing);
    (count == claims.len()).then_some(Contents {
        file,
        claims,
        doubt: None,
        warning,
        is_lasting: true,
    })
}
