//! Runs vconfs, and reads what it mounted.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

pub const VCONFS: &str = env!("CARGO_BIN_EXE_vconfs");

pub type Words<'a> = &'a [&'a dyn AsRef<OsStr>];

pub struct Outcome {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// No test may reach a proxy or the machine's credentials, or hang on a mount.
pub fn command(program: impl AsRef<OsStr>, words: Words) -> Command {
    let mut command = Command::new("timeout");
    command.arg("120").arg(program).args(words).stdin(Stdio::null());
    let is_the_machines = |name: &str| name.ends_with("_proxy") || name.starts_with("aws_");
    for (name, _) in std::env::vars().filter(|(name, _)| is_the_machines(&name.to_lowercase())) {
        command.env_remove(name);
    }
    command.env("AWS_EC2_METADATA_DISABLED", "true");
    command.env("AWS_CONFIG_FILE", "/dev/null").env("AWS_SHARED_CREDENTIALS_FILE", "/dev/null");
    command
}

pub fn outcome(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
    Outcome { status: output.status.code().unwrap_or(-1), stdout, stderr }
}

pub fn vconfs(words: Words) -> Outcome {
    outcome(&mut command(VCONFS, words))
}

impl Outcome {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn failed(self, status: i32, cause: &str) {
        assert_eq!(self.status, status, "{}", self.stderr);
        assert!(self.stderr.contains(cause), "no {cause:?} in {:?}", self.stderr);
    }
}

/// A temporary directory.
pub struct Dir(TempDir);

impl Dir {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let directory = Self::new();
        directory.put(name, bytes);
        directory
    }

    pub fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        path
    }
}

impl Deref for Dir {
    type Target = Path;

    fn deref(&self) -> &Path {
        self.0.path()
    }
}

impl AsRef<OsStr> for Dir {
    fn as_ref(&self) -> &OsStr {
        self.as_os_str()
    }
}

/// A mount point, which is unmounted when it is dropped.
pub struct Mount {
    point: PathBuf,
    scratch: Dir,
}

impl Mount {
    pub fn unmounted() -> Self {
        let scratch = Dir::new();
        Self { point: scratch.join("mount point"), scratch }
    }

    #[track_caller]
    pub fn new(words: Words) -> Self {
        Self::with(&mut command(VCONFS, &[&"mount"]), words)
    }

    #[track_caller]
    pub fn with(command: &mut Command, words: Words) -> Self {
        let mount = Self::unmounted();
        outcome(command.arg("--log").arg(mount.scratch.join("log")).args(words).arg(&mount.point))
            .succeeded();
        mount
    }

    /// Mounts a directory that holds one file.
    #[track_caller]
    pub fn of(bytes: impl AsRef<[u8]>, options: Words) -> Self {
        let mount = Self::unmounted();
        let source = mount.scratch.put("source/one.vcon", bytes);
        let mut command = command(VCONFS, &[&"mount", &"--log", &mount.scratch.join("log")]);
        outcome(command.args(options).arg(source.parent().unwrap()).arg(&mount.point)).succeeded();
        mount
    }

    /// The only vCon's folder.
    #[track_caller]
    pub fn folder(&self) -> PathBuf {
        let [name] = &names(self)[..] else { panic!("not one folder: {:?}", names(self)) };
        self.join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.scratch.join("log")).unwrap()
    }

    /// Its line of `/proc/mounts`, in fields.
    pub fn entry(&self) -> Option<Vec<String>> {
        let (table, point) =
            (fs::read_to_string("/proc/mounts").unwrap(), self.to_str()?.replace(' ', "\\040"));
        table
            .lines()
            .map(|line| line.split(' ').map(String::from).collect::<Vec<_>>())
            .find(|fields| fields[1] == point)
    }
}

impl Deref for Mount {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.point
    }
}

impl AsRef<OsStr> for Mount {
    fn as_ref(&self) -> &OsStr {
        self.as_os_str()
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        vconfs(&[&"unmount", &"--lazy", &self.point]);
    }
}

/// What `ls` shows.
pub fn names(directory: &Path) -> Vec<String> {
    let all = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<String> = all.filter(|name| !name.starts_with('.')).collect();
    names.sort();
    names
}

#[track_caller]
pub fn text(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

#[track_caller]
pub fn json(path: impl AsRef<Path>) -> Value {
    serde_json::from_str(&text(path)).unwrap()
}

#[track_caller]
pub fn codes(folder: &Path) -> Vec<String> {
    let status = json(folder.join("status.json"));
    status["problems"]
        .as_array()
        .unwrap()
        .iter()
        .map(|one| one["code"].as_str().unwrap().into())
        .collect()
}

/// Every file's bytes and every link's target.
pub fn snapshot(root: &Path) -> BTreeMap<String, Vec<u8>> {
    let (mut found, mut pending) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(path) = pending.pop() {
        let name = path.strip_prefix(root).unwrap().to_str().unwrap().to_owned();
        if let Ok(target) = path.read_link() {
            found.insert(name, target.into_os_string().into_encoded_bytes());
        } else if path.is_dir() {
            pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else {
            found.insert(name, fs::read(&path).unwrap());
        }
    }
    found
}

#[track_caller]
pub fn assert_holds(path: impl AsRef<Path>, bytes: &[u8]) {
    assert_eq!(path.as_ref().metadata().unwrap().len(), bytes.len() as u64);
    assert!(fs::read(&path).unwrap() == bytes, "{} has other bytes", path.as_ref().display());
}

#[track_caller]
pub fn assert_unreadable(path: impl AsRef<Path>) {
    assert_eq!(
        fs::read(path).map(|bytes| bytes.len()).unwrap_err().raw_os_error(),
        Some(libc::EIO)
    );
}

/// Returns the message that comes with `code`.
#[track_caller]
pub fn assert_withheld(folder: &Path, code: &str) -> String {
    let status = json(folder.join("status.json"));
    assert_eq!(
        (names(folder), &status["readable"]),
        (vec!["status.json".into(), "vcon.json".into()], &false.into())
    );
    let problem =
        status["problems"].as_array().unwrap().iter().find(|problem| problem["code"] == code);
    problem.unwrap_or_else(|| panic!("no {code} in {status}"))["message"].as_str().unwrap().into()
}

pub fn says(path: impl AsRef<Path>, wanted: &str) -> bool {
    fs::read_to_string(path).is_ok_and(|text| text == wanted)
}

/// Within the two seconds in which a mount promises to follow a change. Only the pauses count, so
/// that a busy machine fails nothing.
#[track_caller]
pub fn promptly(holds: impl FnMut() -> bool) {
    assert!(holds_within(2, holds), "it did not come true in two seconds");
}

/// For what has no promise of time.
#[track_caller]
pub fn eventually(holds: impl FnMut() -> bool) {
    assert!(holds_within(30, holds), "it never came true");
}

fn holds_within(seconds: u32, mut holds: impl FnMut() -> bool) -> bool {
    (0..=seconds * 40).any(|pauses| {
        std::thread::sleep(Duration::from_millis(if pauses > 0 { 25 } else { 0 }));
        holds()
    })
}
