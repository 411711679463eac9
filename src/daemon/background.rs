//! Goes to the background, while the command waits to hear whether the mount worked.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};
use std::process::ExitCode;

use rustix::process::{Pid, WaitOptions};

pub enum Side {
    /// The command, once the daemon is serving or has failed.
    Command(ExitCode),
    Daemon(Launch),
}

/// Until [`Launch::succeed`], the daemon still has the terminal, so its errors and Ctrl-C work.
pub struct Launch(PipeWriter);

impl Launch {
    /// Must be called before any thread starts.
    pub fn fork() -> io::Result<Side> {
        let (mut reader, writer) = io::pipe()?;
        // SAFETY: this is the only thread, so the child inherits no lock that another one holds.
        let child = match unsafe { libc::fork() } {
            0 => return Ok(Side::Daemon(Self(writer))),
            child => Pid::from_raw(child.max(0)).ok_or_else(io::Error::last_os_error)?,
        };
        drop(writer);
        if reader.read_exact(&mut [0]).is_ok() {
            return Ok(Side::Command(ExitCode::SUCCESS));
        }
        let status = rustix::process::waitpid(Some(child), WaitOptions::empty())?;
        match status.and_then(|(_, status)| status.terminating_signal()) {
            Some(signal) => {
                Err(io::Error::other(format!("the daemon was ended by signal {signal}")))
            }
            None => Ok(Side::Command(ExitCode::FAILURE)),
        }
    }

    pub fn succeed(mut self) -> io::Result<()> {
        rustix::process::setsid()?;
        super::log::leave_terminal();
        let nothing = File::options().read(true).write(true).open("/dev/null")?;
        rustix::stdio::dup2_stdin(&nothing)?;
        rustix::stdio::dup2_stdout(&nothing)?;
        rustix::stdio::dup2_stderr(&nothing)?;
        self.0.write_all(&[0])
    }
}
