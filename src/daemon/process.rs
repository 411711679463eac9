//! Settings of the process as a whole.
#![allow(unsafe_code)]

use rustix::process::{DumpableBehavior, Resource, Rlimit};

/// Keys and plaintext must not reach a core dump, or another process of the same user.
pub fn keep_memory_private() -> std::io::Result<()> {
    rustix::process::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?;
    Ok(rustix::process::set_dumpable_behavior(DumpableBehavior::NotDumpable)?)
}

/// By default glibc maps and unmaps every block, and gives each thread a heap whose free memory no
/// other can use, so that the process grows far past its cache.
pub fn tune_allocator() {
    #[cfg(target_env = "gnu")]
    for (parameter, value) in [
        (libc::M_MMAP_THRESHOLD, 4 * crate::blob::BLOCK),
        (libc::M_TRIM_THRESHOLD, 16 * crate::blob::BLOCK),
        (libc::M_ARENA_MAX, ARENAS),
    ] {
        // SAFETY: `mallopt` takes two integers, and no other thread is allocating yet.
        unsafe { libc::mallopt(parameter, value as libc::c_int) };
    }
}

#[cfg(target_env = "gnu")]
const ARENAS: usize = 2;
