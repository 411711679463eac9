//! Settings of the process as a whole.

use rustix::process::{DumpableBehavior, Resource, Rlimit};

/// Keys and plaintext must not reach a core dump, or another process of the same user.
pub fn keep_memory_private() -> std::io::Result<()> {
    rustix::process::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?;
    Ok(rustix::process::set_dumpable_behavior(DumpableBehavior::NotDumpable)?)
}
