//! Comes between SQLite and its file, which only the C interface can, for two things it lacks.
//!
//! - **A checksum on each page.** Without one, most damage reads as other words or as none, and a
//!   search misses calls in silence.
//! - **Wiping a page's unused middle.** `secure_delete` zeroes a row where it is deleted, but a row
//!   that was once moved may have left a copy there.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;

use rusqlite::{Connection, Error, Result, ffi};
use xxhash_rust::xxh64::xxh64;

const PAGE: usize = 4096;
/// SQLite is told to leave the bytes from here on alone.
const CHECKSUM: usize = PAGE - 8;
/// Pages that are no B-tree's start with a page number. Below this, it cannot look like a type.
const MAX_PAGES: u32 = (1 << 25) - 1;

type Page = [u8; PAGE];

/// The default file methods, and the same with [`read`] and [`write`].
static METHODS: OnceLock<[ffi::sqlite3_io_methods; 2]> = OnceLock::new();

/// To be called before anything is read.
pub(super) fn guard(connection: &Connection) -> Result<()> {
    let mut file: *mut ffi::sqlite3_file = std::ptr::null_mut();
    // SAFETY: this operation stores one pointer to a file.
    unsafe { control(connection, ffi::SQLITE_FCNTL_FILE_POINTER, (&raw mut file).cast())? };
    // SAFETY: the file lives as long as the connection, which no other thread has yet.
    let file = unsafe { file.as_mut() }.filter(|file| !file.pMethods.is_null());
    let file = file.ok_or(failure(ffi::SQLITE_CANTOPEN))?;
    // SAFETY: an open file's methods are static, and on Linux the same for every database.
    let own = unsafe { *file.pMethods };
    let guarded = ffi::sqlite3_io_methods { xRead: Some(read), xWrite: Some(write), ..own };
    file.pMethods = &METHODS.get_or_init(|| [own, guarded])[1];
    Ok(())
}

/// To be called before a file is first written, or made again.
pub(super) fn shape(connection: &Connection) -> Result<()> {
    connection.pragma_update(None, "page_size", PAGE as u32)?;
    let mut reserved = (PAGE - CHECKSUM) as c_int;
    // SAFETY: this operation reads and writes one `int`.
    unsafe { control(connection, ffi::SQLITE_FCNTL_RESERVE_BYTES, (&raw mut reserved).cast()) }
}

pub(super) fn limit(connection: &Connection) -> Result<()> {
    connection.pragma_update_and_check(None, "max_page_count", MAX_PAGES, |_| Ok(()))
}

pub(super) fn is_mismatch(error: &Error) -> bool {
    error.sqlite_error().is_some_and(|own| own.extended_code.get() == ffi::SQLITE_IOERR_DATA)
}

fn failure(code: c_int) -> Error {
    Error::SqliteFailure(ffi::Error::new(code), None)
}

/// # Safety
///
/// `argument` must be what `operation` takes.
unsafe fn control(connection: &Connection, operation: c_int, argument: *mut c_void) -> Result<()> {
    // SAFETY: the connection is open.
    match unsafe {
        ffi::sqlite3_file_control(connection.handle(), c"main".as_ptr(), operation, argument)
    } {
        ffi::SQLITE_OK => Ok(()),
        code => Err(failure(code)),
    }
}

/// The first page has to be read to make a damaged file again, and holds only the schema.
fn is_guarded(len: c_int, offset: i64) -> bool {
    len as usize == PAGE && offset > 0
}

/// A page that is whole but in the wrong place fails too.
fn checksum(page: &Page, offset: i64) -> [u8; 8] {
    xxh64(&page[..CHECKSUM], offset.cast_unsigned()).to_le_bytes()
}

unsafe extern "C" fn read(
    file: *mut ffi::sqlite3_file,
    bytes: *mut c_void,
    len: c_int,
    offset: i64,
) -> c_int {
    let Some(read) = METHODS.get().and_then(|[own, _]| own.xRead) else { return ffi::SQLITE_IOERR };
    // SAFETY: the arguments are SQLite's own.
    let code = unsafe { read(file, bytes, len, offset) };
    // SAFETY: a whole page has just been read there.
    let page = (code == ffi::SQLITE_OK && is_guarded(len, offset))
        .then(|| unsafe { &*bytes.cast::<Page>() });
    if page.is_some_and(|page| page[CHECKSUM..] != checksum(page, offset)) {
        ffi::SQLITE_IOERR_DATA
    } else {
        code
    }
}

unsafe extern "C" fn write(
    file: *mut ffi::sqlite3_file,
    bytes: *const c_void,
    len: c_int,
    offset: i64,
) -> c_int {
    let Some(write) = METHODS.get().and_then(|[own, _]| own.xWrite) else {
        return ffi::SQLITE_IOERR;
    };
    // SAFETY: SQLite passes `len` readable bytes.
    let page = is_guarded(len, offset).then(|| sealed(unsafe { *bytes.cast::<Page>() }, offset));
    // SAFETY: the arguments are SQLite's own, or a buffer of the same length.
    unsafe { write(file, page.as_ref().map_or(bytes, |page| page.as_ptr().cast()), len, offset) }
}

fn sealed(mut page: Page, offset: i64) -> Page {
    unused(&page).and_then(|range| page.get_mut(range)).unwrap_or_default().fill(0);
    let checksum = checksum(&page, offset);
    page[CHECKSUM..].copy_from_slice(&checksum);
    page
}

/// What lies between a B-tree page's pointers and its cells (sqlite.org/fileformat.html, 1.6).
fn unused(page: &Page) -> Option<Range<usize>> {
    let header = match page[0] {
        2 | 5 => 12,
        10 | 13 => 8,
        _ => return None,
    };
    let number_at = |at: usize| usize::from(u16::from_be_bytes([page[at], page[at + 1]]));
    Some(header + 2 * number_at(3)..number_at(5))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_copy_of_a_deleted_row_stays() {
        let (file, word) = (tempfile::NamedTempFile::new().unwrap(), |number: u32| {
            format!(
                "<{}>",
                &blake3::hash(&number.to_le_bytes()).to_hex()[..16 + number as usize % 44]
            )
        });
        let connection = Connection::open(&file).unwrap();
        guard(&connection).and_then(|()| shape(&connection)).unwrap();
        connection
            .execute_batch("PRAGMA secure_delete = ON; CREATE TABLE t (word UNIQUE); BEGIN")
            .unwrap();
        for (sql, step) in [("INSERT INTO t VALUES (?)", 1), ("DELETE FROM t WHERE word = ?", 2)] {
            let mut statement = connection.prepare(sql).unwrap();
            (0..200_000)
                .step_by(step)
                .for_each(|number| assert_eq!(statement.execute([word(number)]), Ok(1)));
        }
        connection.execute_batch("COMMIT").unwrap();
        let bytes = std::fs::read(&file).unwrap();
        let starts: foldhash::HashSet<&[u8]> =
            bytes.windows(17).filter(|one| one[0] == b'<').collect();
        let held = (0..200_000).filter(|&number| starts.contains(&word(number).as_bytes()[..17]));
        assert!(held.eq((1..200_000).step_by(2)));
    }
}
