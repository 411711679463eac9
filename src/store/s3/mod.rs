//! The store of objects in S3, or in what speaks its protocol. It only lists and reads.
//!
//! [`bucket`] makes the requests, with [`settings`] and [`credentials`]. [`listings`] turns keys into
//! directories, [`reader`] downloads, and [`links`] finds the object behind a URL. No change is ever
//! told: what a listing said holds until its source is listed again, or a read finds it untrue.

mod bucket;
mod chain;
mod credentials;
mod key;
mod links;
mod listings;
mod machine;
mod object;
mod reader;
mod refusal;
mod settings;
pub mod xml;

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use bytes::Bytes;

use self::bucket::Bucket;
use self::key::Place;
pub use self::key::is_in_a_bucket;
use self::listings::Listings;
use self::object::Object;
use self::reader::{Reader, Wanted};
use self::settings::Settings;
pub use self::settings::{BucketOptions, parse_endpoint, parse_region};
use super::{Change, Kind, LinkTarget, Store, Version};
use crate::blob::{Cache, Downloads, Key};
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::work::pace;

pub struct BucketStore {
    settings: Arc<Settings>,
    buckets: HashMap<String, Bucket>,
    sources: Vec<Source>,
    /// Those of `--media`, each with whether it may be listed.
    media: Vec<(Place, bool)>,
    /// The objects that are sources, and their directories.
    objects: HashSet<Place>,
    beside: HashSet<Place>,
    listings: Listings,
    reader: Reader,
}

/// A directory that is one.
struct Source {
    place: Place,
    /// Whether it has been seen to hold anything.
    was_there: AtomicBool,
    /// Why it is not known whether there is an object of its name.
    denial: Option<Error>,
}

fn absent() -> Error {
    io::Error::new(io::ErrorKind::NotFound, "there is no such object").into()
}

const NOTHING_THERE: &str = "there is no such object or directory in the bucket";

/// The key that stands for what a user wrote.
pub fn key_of(written: &Path) -> anyhow::Result<PathBuf> {
    Ok(place_of(written)?.path())
}

fn place_of(written: &Path) -> anyhow::Result<Place> {
    let place = written.to_str().ok_or("it is not UTF-8").and_then(Place::parse);
    place.map_err(|cause| anyhow!("{}: {cause}", written.display()))
}

impl BucketStore {
    pub fn new(
        options: BucketOptions,
        downloads: Arc<Downloads>,
        cache: &Arc<Cache>,
    ) -> anyhow::Result<Self> {
        let (buckets, sources, media, objects, beside) = Default::default();
        let (listings, reader) =
            (Listings::new(cache.clone()), Reader::new(downloads, cache.clone()));
        let settings = Arc::new(Settings::new(options)?);
        Ok(Self { settings, buckets, sources, media, objects, beside, listings, reader })
    }

    /// Differs between servers, which may have buckets of one name.
    pub fn fingerprint(&self) -> u64 {
        stable_hash(self.settings.endpoint.as_ref().map(url::Url::as_str))
    }

    fn add_bucket(&mut self, place: &Place) -> &Bucket {
        let new = || Bucket::new(place.bucket.clone(), self.settings.clone());
        self.buckets.entry(place.bucket.clone()).or_insert_with(new)
    }

    /// With a `kind` that is believed, it asks nothing.
    pub fn add_source(
        &mut self,
        written: &Path,
        kind: Option<Kind>,
    ) -> anyhow::Result<(PathBuf, Kind)> {
        let place = place_of(written)?;
        let may_be_an_object = !written.as_os_str().as_encoded_bytes().ends_with(b"/");
        let (bucket, mut denial) = (self.add_bucket(&place), None);
        let above = place.split().filter(|_| may_be_an_object).map(|(above, _)| above);
        let is_an_object = match kind {
            _ if above.is_none() => false,
            Some(kind) => kind == Kind::File,
            None => match bucket.describe(&place.key()) {
                // Some programs mark a directory with an empty object of its name.
                Ok(object) => object.size > 0 || holds_anything(bucket, &place) != Ok(true),
                Err(Error::Absent(_)) => false,
                Err(error) if error.is_denied() => {
                    denial = Some(error);
                    false
                }
                Err(error) => return Err(error).with_context(|| written.display().to_string()),
            },
        };
        if is_an_object {
            self.objects.insert(place.clone());
            self.beside.extend(above);
            return Ok((place.path(), Kind::File));
        }
        self.sources.push(Source { place: place.clone(), was_there: false.into(), denial });
        Ok((place.path(), Kind::Directory))
    }

    pub fn add_media(&mut self, written: &Path, is_believed: bool) -> anyhow::Result<PathBuf> {
        let place = place_of(written)?;
        let bucket = self.add_bucket(&place);
        let may_list = match if is_believed { Ok(true) } else { holds_anything(bucket, &place) } {
            Ok(false) if !place.segments.is_empty() => {
                bail!("{}: {NOTHING_THERE}", written.display())
            }
            Ok(_) => true,
            Err(error) if error.is_denied() => false,
            Err(error) => return Err(error).with_context(|| written.display().to_string()),
        };
        self.media.push((place.clone(), may_list));
        Ok(place.path())
    }

    fn is_in_a_source(&self, place: &Place) -> bool {
        self.sources.iter().any(|source| place.is_within(&source.place))
    }

    fn is_in_a_named_directory(&self, place: &Place) -> bool {
        self.is_in_a_source(place) || self.media.iter().any(|(media, _)| place.is_within(media))
    }

    /// Fails for what lies outside all that the user named.
    fn locate(&self, key: &Path) -> Result<(&Bucket, Place)> {
        let place = Place::of(key).ok_or_else(absent)?;
        let is_beside = |above: &Place| {
            place.is_within(above) && place.segments.len() <= above.segments.len() + 1
        };
        let is_allowed = self.is_in_a_named_directory(&place) || self.beside.iter().any(is_beside);
        Ok((self.buckets.get(&place.bucket).filter(|_| is_allowed).ok_or(Error::Outside)?, place))
    }

    /// What the listing of its directory said, if that is at hand and not in doubt.
    fn listed(&self, place: &Place) -> Option<(Option<Object>, bool)> {
        let (above, name) = place.split()?;
        let directory = self.listings.known(&above).filter(|one| !one.is_in_doubt(name))?;
        Some((directory.object(name).cloned(), directory.has_directory(name)))
    }

    fn ask_for(&self, bucket: &Bucket, place: &Place) -> Result<Object> {
        // S3 says 403 for a missing object to whoever may not list.
        let may_be_missing = !self.is_in_a_source(place)
            && !self.media.iter().any(|(media, may_list)| *may_list && place.is_within(media));
        match bucket.describe(&place.key()) {
            Err(error) if error.is_denied() && may_be_missing && !self.objects.contains(place) => {
                log::warn!("{}: it is not there, or {error}", place.path().display());
                Err(absent())
            }
            described => described,
        }
    }

    fn version_of(&self, object: &Object) -> Version {
        self.reader.note(object);
        object.version()
    }
}

fn holds_anything(bucket: &Bucket, place: &Place) -> Result<bool> {
    let page = bucket.page(&place.prefix(), &[("max-keys", "1")])?;
    Ok(!page.objects.is_empty() || page.next.is_some())
}

impl Store for BucketStore {
    fn list(&self, directory: &Path) -> Result<Vec<(OsString, Kind)>> {
        let (bucket, place) = self.locate(directory)?;
        if !self.is_in_a_source(&place) {
            return if self.is_in_a_named_directory(&place) {
                Ok(Vec::new())
            } else {
                Err(Error::Outside)
            };
        }
        pace::wait()?;
        let source = self.sources.iter().find(|source| source.place == place);
        if source.is_some() {
            self.listings.forget_below(&place);
        }
        let listed = self.listings.list(bucket, &place).map_err(|error| match error {
            Error::Busy => error,
            _ => Error::bucket_down(format!("it cannot be listed: {error}")),
        })?;
        // At first an empty listing is more likely a mistyped path than a deletion.
        if let Some(Source { was_there, denial, .. }) =
            source.filter(|_| !place.segments.is_empty())
            && !(was_there.fetch_or(listed.exists, Ordering::Relaxed) || listed.exists)
        {
            let as_an_object = |denial| format!("it is no directory, and as an object {denial}");
            return Err(Error::bucket_down(
                denial.as_ref().map_or(NOTHING_THERE.into(), as_an_object),
            ));
        }
        Ok(listed.names())
    }

    fn stat(&self, key: &Path) -> Result<(Kind, Version)> {
        const DIRECTORY: (Kind, Version) =
            (Kind::Directory, Version { size: 0, modified_ns: 0, tag: 0 });
        let (bucket, place) = self.locate(key)?;
        // An object that has a directory's name is escaped.
        let may_be_a_directory = place.path().as_os_str() == key.as_os_str();
        let sources = self.sources.iter().map(|source| &source.place);
        let mut roots =
            sources.chain(self.media.iter().map(|(place, _)| place)).chain(&self.beside);
        if may_be_a_directory && roots.any(|root| *root == place) {
            return Ok(DIRECTORY);
        }
        let object = match self.listed(&place) {
            Some((_, true)) if may_be_a_directory => return Ok(DIRECTORY),
            Some((object, _)) => object.ok_or_else(absent)?,
            None => match self.ask_for(bucket, &place) {
                Err(Error::Absent(_))
                    if may_be_a_directory
                        && self.is_in_a_source(&place)
                        && holds_anything(bucket, &place)? =>
                {
                    return Ok(DIRECTORY);
                }
                object => object?,
            },
        };
        Ok((Kind::File, self.version_of(&object)))
    }

    fn resolve(&self, link: &Path) -> Result<LinkTarget> {
        Ok(LinkTarget { key: link.into(), kind: self.stat(link)?.0, is_inside: true })
    }

    fn open(&self, key: &Path) -> Result<Version> {
        let (bucket, place) = self.locate(key)?;
        let object = match self.listed(&place) {
            Some((object, _)) => object.ok_or_else(absent)?,
            None => self.ask_for(bucket, &place)?,
        };
        Ok(self.version_of(&object))
    }

    fn read(&self, key: &Path, version: Version, range: Range<u64>) -> Result<Bytes> {
        let (bucket, place) = self.locate(key)?;
        let name =
            Key::of(key.as_os_str().as_encoded_bytes()).numbered("object", stable_hash(version));
        let bytes = self.reader.read(&Wanted { bucket, key: &place.key(), version, name }, range);
        if matches!(bytes, Err(Error::Changed | Error::Absent(_)))
            && let Some((above, name)) = place.split()
        {
            self.listings.known(&above).inspect(|directory| directory.doubt(name));
        }
        bytes
    }

    fn keys_behind(&self, url: &str) -> Vec<PathBuf> {
        let places = links::places_of(url, self.settings.endpoint.as_ref());
        places.iter().filter(|place| self.is_in_a_named_directory(place)).map(Place::path).collect()
    }

    fn watch(&self, _: &Path) -> Result<()> {
        Ok(())
    }

    fn unwatch(&self, _: &Path) {}

    fn wait_for_changes(&self, patience: Duration) {
        std::thread::sleep(patience);
    }

    fn changes(&self) -> Vec<Change> {
        Vec::new()
    }
}
