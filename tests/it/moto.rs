//! Buckets on moto, a real S3 server that checks signatures and rights. `scripts/test` installs it.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::json;

use crate::fixtures::*;
use crate::harness::*;

struct Moto {
    /// It ends when its input does.
    server: Child,
    variables: HashMap<String, String>,
}

impl Moto {
    /// Its user has the policy that the manual gives.
    fn start(objects: &[(String, Vec<u8>)]) -> Self {
        let (top, files) = (Path::new(env!("CARGO_MANIFEST_DIR")), Dir::new());
        let python = top.join("target/moto/bin/python");
        assert!(python.exists(), "moto is not installed; scripts/test does that");
        let mut command = command(python, &[&top.join("tests/it/moto_server.py")]);
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let manual = text(top.join("docs/buckets.md"));
        let policy = manual.split("```json\n").nth(1).unwrap().split("```").next();
        let put = |(number, (key, bytes)): (usize, &(String, Vec<u8>))| {
            (key.clone(), files.put(&number.to_string(), bytes))
        };
        let objects: HashMap<_, _> = objects.iter().enumerate().map(put).collect();
        writeln!(
            server.stdin.as_ref().unwrap(),
            "{}",
            json!({"policy": policy, "objects": objects})
        )
        .unwrap();
        let mut answer = String::new();
        BufReader::new(server.stdout.as_mut().unwrap()).read_line(&mut answer).unwrap();
        Self { server, variables: serde_json::from_str(&answer).unwrap() }
    }

    fn vconfs(&self, words: Words) -> Command {
        let mut command = command(VCONFS, words);
        command.envs(&self.variables);
        command
    }
}

impl Drop for Moto {
    fn drop(&mut self) {
        self.server.wait().unwrap();
    }
}

#[test]
fn a_bucket_gives_the_tree_of_a_disk() {
    let (sound, disk) = (wav(3_000_000), Dir::new());
    let files: Entries = vec![
        ("2025/a.vcon".into(), call(1, external(&sound)).into()),
        ("2025/call.wav".into(), sound.clone()),
        (
            "2025/more/b.vconz".into(),
            bundle(&[&call(1, external(&sound)), &call(2, inline(&sound))], &[&sound]),
        ),
        ("many.jsonl.gz".into(), gzip([vcon(3, json!({})), vcon(4, json!({}))].join("\n"))),
        ("empty.jsonl".into(), Vec::new()),
    ];
    files.iter().for_each(|(name, bytes)| drop(disk.put(name, bytes)));
    let mut objects: Entries =
        files.into_iter().map(|(name, bytes)| (format!("in/{name}"), bytes)).collect();
    objects.extend([
        ("in/2025/".into(), Vec::new()),
        ("inner/c.vcon".into(), vcon(9, json!({})).into()),
    ]);
    let moto = Moto::start(&objects);
    let mount = Mount::with(&mut moto.vconfs(&[&"mount"]), &[&"s3://calls/in/"]);
    assert_eq!(names(&mount), [1, 2, 3, 4].map(id));
    assert!(snapshot(&mount) == snapshot(&Mount::new(&[&disk])));
    assert_eq!(mount.entry().unwrap()[0], "s3://calls/in");
    let one = outcome(&mut moto.vconfs(&[&"verify", &"--strict", &"s3://calls/in/2025/a.vcon"]));
    assert_eq!(one.succeeded(), "1 vCon checked: 0 errors, 0 warnings\n");
}

#[test]
fn refusals_say_what_to_do() {
    let moto = Moto::start(
        &["a", "frozen"].map(|name| (format!("x/{name}.vcon"), vcon(name.len(), json!({})).into())),
    );
    let listed = outcome(&mut moto.vconfs(&[&"ls", &"--json", &"s3://calls"]));
    assert_eq!(listed.stdout.lines().count(), 1);
    listed.failed(1, "s3://calls/x/frozen.vcon: it is archived");
    outcome(&mut moto.vconfs(&[&"ls", &"s3://calls/y"])).failed(1, "no such object or directory");
    outcome(&mut moto.vconfs(&[&"ls", &"s3://other"])).failed(1, "it needs s3:ListBucket");
    outcome(moto.vconfs(&[&"ls", &"s3://calls/x"]).env("AWS_SECRET_ACCESS_KEY", "wrong"))
        .failed(1, "credentials were refused (SignatureDoesNotMatch");
}
