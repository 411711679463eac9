//! Wipes the unused middle of each page on its way to the disk.
//!
//! `secure_delete` zeroes a row where it is deleted. But when SQLite moves rows to another page, it
//! leaves their old bytes in that middle, and about one in a thousand outlived its deletion so. Only
//! the C interface can come between SQLite and its file.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;

use rusqlite::{Connection, ffi};

const PAGE: usize = 4096;
/// Pages that are no B-tree's start with a page number. Below this, it cannot look like a type.
const MAX_PAGES: u32 = (1 << 25) - 1;

/// The default file methods, and the same with [`write`].
static METHODS: OnceLock<[ffi::sqlite3_io_methods; 2]> = OnceLock::new();

pub(super) fn install(connection: &Connection) -> rusqlite::Result<()> {
    let mut file: *mut ffi::sqlite3_file = std::ptr::null_mut();
    // SAFETY: the connection is open, and this operation stores one pointer.
    let code = unsafe {
        let (operation, out) = (ffi::SQLITE_FCNTL_FILE_POINTER, (&raw mut file).cast());
        ffi::sqlite3_file_control(connection.handle(), c"main".as_ptr(), operation, out)
    };
    // SAFETY: the file lives as long as the connection, which no other thread has yet.
    let file = unsafe { file.as_mut() }.filter(|file| !file.pMethods.is_null());
    let file = file.ok_or(rusqlite::Error::SqliteFailure(
        ffi::Error::new(code.max(ffi::SQLITE_IOERR)),
        None,
    ))?;
    // SAFETY: an open file's methods are static, and on Linux the same for every database.
    let own = unsafe { *file.pMethods };
    file.pMethods =
        &METHODS.get_or_init(|| [own, ffi::sqlite3_io_methods { xWrite: Some(write), ..own }])[1];
    Ok(())
}

/// The statements that keep a file to what is assumed here.
pub(super) fn limits() -> String {
    format!("PRAGMA page_size = {PAGE}; PRAGMA max_page_count = {MAX_PAGES}")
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
    let page = (len as usize == PAGE).then(|| unsafe { *bytes.cast::<[u8; PAGE]>() });
    let wiped = page.map(|mut page| {
        unused(&page).and_then(|range| page.get_mut(range)).unwrap_or_default().fill(0);
        page
    });
    // SAFETY: the arguments are SQLite's own, or a buffer of the same length.
    unsafe { write(file, wiped.as_ref().map_or(bytes, |page| page.as_ptr().cast()), len, offset) }
}

/// What lies between a B-tree page's pointers and its cells (sqlite.org/fileformat.html, 1.6).
fn unused(page: &[u8; PAGE]) -> Option<Range<usize>> {
    let header = match page[0] {
        2 | 5 => 12,
        10 | 13 => 8,
        _ => return None,
    };
    let number_at = |at: usize| usize::from(u16::from_be_bytes([page[at], page[at + 1]]));
    Some(header + 2 * number_at(3)..number_at(5))
}
