//! Writes the ZIP file beside its target, compressing on all cores.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use jiff::Timestamp;
use jiff::tz::Offset;
use rustix::fs::{Mode, OFlags};
use sha2::{Digest, Sha256};
use zip::write::{FullFileOptions, ZipFileBuilder};
use zip::{CompressionMethod, ZipWriter};

use crate::content::Data;
use crate::text::hex;
use crate::tools::staged::Staged;
use crate::vcon::format::split_name;
use crate::work::{Progress, parallel};

/// Deflating these gains nothing, and a stored file seeks at no cost.
const COMPRESSED: [&str; 29] = [
    "3gp", "7z", "aac", "amr", "avi", "docx", "flac", "gif", "gsm", "gz", "heic", "jpg", "m4a",
    "m4v", "mkv", "mov", "mp3", "mp4", "mpg", "ogg", "ogv", "opus", "png", "pptx", "webm", "webp",
    "wma", "xlsx", "zip",
];
/// So many bytes are compressed side by side, in memory. A larger file is streamed.
const IN_MEMORY: u64 = 32 << 20;
/// Deflate can grow a file a little, and ZIP64 has to be chosen beforehand.
const NEEDS_ZIP64: u64 = 4_000_000_000;

pub struct NewEntry {
    pub path: String,
    pub data: Data,
    pub modified: Timestamp,
    /// Where it comes from, for a message.
    pub origin: String,
}

pub struct Writer<'a> {
    zip: ZipWriter<BufWriter<Output>>,
    staged: Staged,
    directory: Arc<OwnedFd>,
    progress: &'a Progress,
}

/// After a failure it swallows all, or `ZipWriter` would try to finish when it is dropped, and
/// print a second error.
struct Output {
    file: File,
    has_failed: bool,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.has_failed {
            return io::Seek::seek_relative(&mut self.file, bytes.len() as i64)
                .map(|()| bytes.len());
        }
        self.file
            .write(bytes)
            .inspect_err(|error| self.has_failed = error.kind() != io::ErrorKind::Interrupted)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl io::Seek for Output {
    fn seek(&mut self, position: io::SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}

impl<'a> Writer<'a> {
    pub fn create(target: &Path, progress: &'a Progress) -> io::Result<Self> {
        let parent =
            target.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
        let directory =
            Arc::new(rustix::fs::open(parent, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?);
        let staged = Staged::new(&directory, 0o666)?;
        let output = Output { file: staged.file.try_clone()?, has_failed: false };
        Ok(Self {
            zip: ZipWriter::new(BufWriter::with_capacity(256 << 10, output)),
            staged,
            directory,
            progress,
        })
    }

    pub fn begin(&mut self, manifest: NewEntry) -> anyhow::Result<()> {
        let folder_options = options(manifest.modified, false, 0)?.unix_permissions(0o755);
        self.add(vec![manifest])?;
        ["files/", "vcons/"]
            .into_iter()
            .try_for_each(|folder| Ok(self.zip.add_directory(folder, folder_options.clone())?))
    }

    pub fn add(&mut self, members: Vec<NewEntry>) -> anyhow::Result<()> {
        // Sizes that take a download are found side by side too.
        let sizes =
            parallel::map(&members, |member| member.data.size().context(member.origin.clone()));
        let (mut group, mut group_size) = (Vec::new(), 0_u64);
        for (member, size) in members.iter().zip(sizes) {
            let size = size?;
            if group_size.saturating_add(size) > IN_MEMORY {
                self.add_together(&std::mem::take(&mut group))?;
                group_size = 0;
            }
            if size > IN_MEMORY {
                self.zip.start_file(&member.path, member.options(size)?)?;
                member.copy_to(&mut self.zip, self.progress)?;
            } else {
                group.push((member, size));
                group_size += size;
            }
        }
        self.add_together(&group)
    }

    fn add_together(&mut self, group: &[(&NewEntry, u64)]) -> anyhow::Result<()> {
        let progress = self.progress;
        let prepared = parallel::map(group, |&(member, size)| {
            let mut builder = ZipFileBuilder::new(&member.path, member.options(size)?)?;
            member.copy_to(&mut builder, progress)?;
            anyhow::Ok(builder.finish()?)
        });
        prepared.into_iter().try_for_each(|file| {
            self.zip.add_prepared_file(file?).context("cannot write the bundle")
        })
    }

    /// The bundle is on the disk before it has its name, and its name is before this returns.
    /// Returns the file's SHA-256. Writing goes back to each entry's header, so it is read again.
    pub fn finish(self, target: &Path, replace: bool) -> anyhow::Result<String> {
        let mut output = self.zip.finish()?.into_inner().map_err(io::IntoInnerError::into_error)?;
        anyhow::ensure!(!output.has_failed, "a write failed");
        output.file.sync_all()?;
        io::Seek::rewind(&mut output.file)?;
        let (mut hasher, mut block) = (Sha256::new(), vec![0; 256 << 10]);
        while let len @ 1.. = output.file.read(&mut block)? {
            hasher.update(&block[..len]);
        }
        self.staged.publish(target.file_name().context("it is not a file's name")?, replace)?;
        rustix::fs::fsync(&self.directory)?;
        Ok(hex(&hasher.finalize()))
    }
}

impl NewEntry {
    fn options(&self, size: u64) -> anyhow::Result<FullFileOptions<'static, 'static>> {
        let is_compressed =
            split_name(&self.path).1.is_some_and(|extension| COMPRESSED.contains(&extension));
        options(self.modified, !is_compressed, size)
    }

    fn copy_to(&self, output: &mut impl Write, progress: &Progress) -> anyhow::Result<()> {
        for block in self.data.pass() {
            let block = block.context(self.origin.clone())?;
            output.write_all(&block).context("cannot write the bundle")?;
            progress.add_bytes(block.len());
        }
        Ok(())
    }
}

/// ZIP's own time has no zone and only even seconds, so the exact one goes in an extra field.
fn options(
    modified: Timestamp,
    deflate: bool,
    size: u64,
) -> anyhow::Result<FullFileOptions<'static, 'static>> {
    let utc = Offset::UTC.to_datetime(modified);
    let [month, day, hour, minute, second] =
        [utc.month(), utc.day(), utc.hour(), utc.minute(), utc.second()].map(i8::unsigned_abs);
    let time = zip::DateTime::from_date_and_time(
        utc.year().unsigned_abs(),
        month,
        day,
        hour,
        minute,
        second,
    );
    let options = FullFileOptions::default()
        .compression_method(if deflate {
            CompressionMethod::Deflated
        } else {
            CompressionMethod::Stored
        })
        .last_modified_time(time.unwrap_or_default())
        .unix_permissions(0o644)
        .large_file(size >= NEEDS_ZIP64);
    Ok(match modified.as_second().try_into() {
        Ok(seconds) => options.with_extended_timestamp(Some(seconds), None, None)?,
        Err(_) => options,
    })
}
