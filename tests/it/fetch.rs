//! `--fetch`, against a server on loopback.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use openssl::ssl::{SslAcceptor, SslMethod};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;
use crate::identity::{Identity, p256};

/// A status with any further header lines, and a body.
type Answer = (&'static str, Vec<u8>);

struct Server {
    port: u16,
    seen: Arc<Mutex<Vec<String>>>,
    connections: Arc<Mutex<usize>>,
    files: Dir,
}

impl Server {
    /// `answer` gets the path, and how often it has been asked for.
    fn start(answer: impl Fn(&str, usize) -> Answer + Send + Sync + 'static) -> Self {
        let authority = Identity::new("authority", p256(), None);
        let site = Identity::new("localhost", p256(), Some(&authority));
        let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
        tls.set_private_key(&site.key).unwrap();
        tls.set_certificate(&site.certificate).unwrap();
        let (listener, seen) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(Vec::<String>::new())));
        let connections = Arc::new(Mutex::new(0));
        let (port, shared) = (
            listener.local_addr().unwrap().port(),
            Arc::new((tls.build(), answer, seen.clone(), connections.clone())),
        );
        thread::spawn(move || {
            for connection in listener.incoming().flatten() {
                let shared = shared.clone();
                thread::spawn(move || {
                    let (tls, answer, seen, connections) = &*shared;
                    let mut stream = tls.accept(connection).ok()?;
                    *connections.lock().unwrap() += 1;
                    loop {
                        let request: Vec<String> = BufReader::new(&mut stream)
                            .lines()
                            .map_while(Result::ok)
                            .take_while(|line| !line.is_empty())
                            .collect();
                        let path = request.first()?.split(' ').nth(1)?;
                        assert!(request.contains(&"accept-encoding: identity".into()));
                        seen.lock().unwrap().push(path.into());
                        let count = seen.lock().unwrap().iter().filter(|one| *one == path).count();
                        let (status, body) = answer(path, count);
                        let head =
                            format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\n\r\n", body.len());
                        if stream.write_all(&[head.into_bytes(), body].concat()).is_err() {
                            return Some(());
                        }
                    }
                });
            }
        });
        Self { port, seen, connections, files: Dir::with("ca.pem", authority.certificate_pem()) }
    }

    fn url(&self, path: &str) -> String {
        format!("https://localhost:{}{path}", self.port)
    }

    fn link(&self, path: &str, bytes: &[u8]) -> Value {
        merged(external(bytes), json!({"url": self.url(path)}))
    }

    fn mount(&self, document: &str, options: Words) -> Mount {
        let mut command = command(
            VCONFS,
            &[&"mount", &"--fetch", &"localhost", &self.files.put("a.vcon", document)],
        );
        Mount::with(command.env("SSL_CERT_FILE", self.files.join("ca.pem")), options)
    }

    fn seen(&self) -> Vec<String> {
        self.seen.lock().unwrap().clone()
    }
}

#[test]
fn listing_asks_nothing_and_reading_asks_once() {
    let server = Server::start(|_, _| ("200 OK", wav(700_000)));
    let mount = server.mount(&call(1, server.link("/a?s=1", &wav(700_000))), &[]);
    assert_eq!(
        (names(&mount.folder().join("dialog")), server.seen()),
        (vec!["0.wav".into()], vec![])
    );
    assert_holds(mount.folder().join("dialog/0.wav"), &wav(700_000));
    assert_eq!(server.seen(), ["/a?s=1"]);
}

#[test]
fn passing_faults_are_retried_and_redirects_stay_on_named_hosts() {
    let server = Server::start(|path, count| match (path, count) {
        ("/busy", 1) => ("429 Slow Down\r\nRetry-After: 1", Vec::new()),
        ("/busy", 2) => ("503 Busy", Vec::new()),
        ("/closed", _) => ("503 Busy\r\nRetry-After: 3600", Vec::new()),
        ("/a/moved", _) => ("302 Found\r\nLocation: here", Vec::new()),
        ("/away", _) => ("302 Found\r\nLocation: https://127.0.0.1:1/x?token=secret", Vec::new()),
        ("/denied?token=secret", _) => ("403 Forbidden", Vec::new()),
        _ => ("200 OK", wav(99)),
    });
    let dialog = ["/busy", "/a/moved", "/closed", "/away", "/denied?token=secret"]
        .map(|path| server.link(path, &wav(99)));
    let mount = server.mount(&vcon(1, json!({"dialog": dialog})), &[]);
    let path = |index| mount.folder().join(format!("dialog/{index}.wav"));
    (0..2).for_each(|index| assert_holds(path(index), &wav(99)));
    assert_eq!(server.seen(), ["/busy", "/busy", "/busy", "/a/moved", "/a/here"]);
    (2..5).for_each(|index| assert_unreadable(path(index)));
    let log = mount.log();
    assert!(
        log.contains("403") && log.contains("--fetch does not allow") && !log.contains("secret"),
        "{log}"
    );
}

#[test]
fn a_failure_lasts_only_until_a_later_try_succeeds() {
    let said = "Hello there.";
    let server = Server::start(move |path, count| match (path, count) {
        (_, 1) => ("200 OK", b"a login page".into()),
        ("/sound", _) => ("200 OK", wav(99)),
        _ => ("200 OK", said.into()),
    });
    let transcript = json!({"type": "transcript", "url": server.url("/text"), "content_hash": hash(said.as_bytes())});
    let mount = server.mount(
        &vcon(1, json!({"dialog": [server.link("/sound", &wav(99))], "analysis": [transcript]})),
        &[],
    );
    for (name, bytes) in
        [("transcript.txt", b"[#0] Hello there.\n".to_vec()), ("dialog/0.wav", wav(99))]
    {
        assert_unreadable(mount.join(id(1)).join(name));
        eventually(|| std::fs::read(mount.join(id(1)).join(name)).is_ok_and(|read| read == bytes));
    }
}

#[test]
fn a_thousand_readers_of_a_slow_file_hold_up_no_other() {
    let release = Arc::new(Barrier::new(2));
    let held = release.clone();
    let server = Server::start(move |path, _| {
        (path == "/slow").then(|| held.wait());
        ("200 OK", wav(99))
    });
    let mount = server.mount(
        &vcon(
            1,
            json!({"dialog": [server.link("/slow", &wav(99)), server.link("/quick", &wav(99))]}),
        ),
        &[],
    );
    thread::scope(|scope| {
        for _ in 0..1000 {
            scope.spawn(|| assert_holds(mount.join(id(1)).join("dialog/0.wav"), &wav(99)));
        }
        eventually(|| server.seen() == ["/slow"]);
        let other = scope.spawn(|| assert_holds(mount.folder().join("dialog/1.wav"), &wav(99)));
        eventually(|| other.is_finished());
        release.wait();
    });
}

#[test]
fn the_budget_evicts_old_downloads_and_refuses_larger_ones() {
    let server = Server::start(|path, _| ("200 OK", wav(path[1..].parse().unwrap())));
    let sizes = [600_000, 700_000, 2_000_000];
    let dialog = sizes.map(|size| server.link(&format!("/{size}"), &wav(size)));
    let mount = server.mount(&vcon(1, json!({"dialog": dialog})), &[&"--fetch-budget", &"1M"]);
    (0..2).for_each(|index| {
        assert_holds(mount.folder().join(format!("dialog/{index}.wav")), &wav(sizes[index]))
    });
    assert_unreadable(mount.folder().join("dialog/2.wav"));
    assert!(mount.log().contains("exceed --fetch-budget"));
}

#[test]
fn certificates_and_related_vcons_are_fetched_too() {
    let (pbx, inner) = (Identity::new("pbx", p256(), None), call(2, message("Inside")));
    let (chain, served) = (pbx.certificate_pem(), inner.clone().into_bytes());
    let server = Server::start(move |path, _| {
        ("200 OK", if path == "/chain" { chain.clone() } else { served.clone() })
    });
    let outer = vcon(
        1,
        json!({"group": [{"url": server.url("/inner"), "content_hash": hash(inner.as_bytes())}]}),
    );
    let mut signed = crate::signed::sign(outer, &[&pbx], &[]);
    signed["signatures"][0]["header"] = json!({"x5u": server.url("/chain"), "uuid": id(1)});
    assert_eq!(
        json(Mount::of(signed.to_string(), &[]).folder().join("status.json"))["signature"],
        "unchecked"
    );
    assert!(server.seen().is_empty());
    let mount = server.mount(&signed.to_string(), &[]);
    assert_eq!(json(mount.folder().join("status.json"))["signer"], "CN=pbx");
    assert_eq!(text(mount.folder().join("group/0/dialog/0.txt")), "Inside");
}

#[test]
fn redirects_resolve_as_in_a_browser_and_all_go_over_one_connection() {
    let server = Server::start(|path, _| match path {
        "/a/b/up" => ("302 Found\r\nLocation: ../../c/./d?x=1#part", b"Moved".into()),
        "/c/d?x=1" => ("307 Again\r\nLocation: ?x=é 2", Vec::new()),
        _ => ("200 OK", wav(99)),
    });
    let dialog = ["/a/b/up", "/next"].map(|path| server.link(path, &wav(99)));
    let mount = server.mount(&vcon(1, json!({"dialog": dialog})), &[]);
    (0..2).for_each(|index| {
        assert_holds(mount.folder().join(format!("dialog/{index}.wav")), &wav(99))
    });
    assert_eq!(server.seen(), ["/a/b/up", "/c/d?x=1", "/c/d?x=%C3%A9%202", "/next"]);
    assert_eq!(*server.connections.lock().unwrap(), 1);
}

/// A SOCKS5 proxy for one connection, which leads to `port` on loopback whatever is asked.
fn socks_proxy(port: u16) -> (String, thread::JoinHandle<Vec<u8>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("socks5h://{}", listener.local_addr().unwrap());
    let serve = move || {
        let (mut client, mut buffer) = (listener.accept().unwrap().0, [0; 300]);
        assert!(client.read(&mut buffer).unwrap() > 2 && buffer[0] == 5);
        client.write_all(&[5, 0]).unwrap();
        let len = client.read(&mut buffer).unwrap();
        client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();
        let server = TcpStream::connect(("127.0.0.1", port)).unwrap();
        for (from, to) in [(&client, &server), (&server, &client)] {
            let [mut from, mut to] = [from, to].map(|stream| stream.try_clone().unwrap());
            thread::spawn(move || io::copy(&mut from, &mut to));
        }
        buffer[5..len - 2].to_vec()
    };
    (url, thread::spawn(serve))
}

#[test]
fn a_proxy_is_used_or_the_request_fails() {
    let server = Server::start(|_, _| ("200 OK", wav(99)));
    let source = server.files.put("a.vcon", call(1, server.link("/a", &wav(99))));
    let verify = |proxy: &str, exempt: &str| {
        let mut command = command(VCONFS, &[&"verify", &"--fetch", &"localhost", &source]);
        command.env("SSL_CERT_FILE", server.files.join("ca.pem"));
        outcome(command.env("https_proxy", proxy).env("no_proxy", exempt))
    };
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    for scheme in ["http", "socks5", "gopher"] {
        assert_eq!(verify(&format!("{scheme}://{closed}"), "").status, 1);
    }
    assert!(server.seen().is_empty());
    verify(&format!("socks5://{closed}"), "a.example, localhost").succeeded();
    let (proxy, asked_for) = socks_proxy(server.port);
    verify(&proxy, "").succeeded();
    assert_eq!(asked_for.join().unwrap(), b"localhost");
}

#[test]
fn a_reader_that_waits_can_be_stopped_and_the_next_is_served() {
    let release = Arc::new(Barrier::new(2));
    let held = release.clone();
    let server = Server::start(move |_, _| (held.wait(), ("200 OK", wav(99))).1);
    let mount = server.mount(&call(1, server.link("/slow", &wav(99))), &[]);
    let path = mount.folder().join("dialog/0.wav");
    let cleans_up = ["python3", "-c", "import sys; open(sys.argv[1]).read()"];
    for (program, signal) in
        [(&["cat"][..], Signal::KILL), (&["cat"], Signal::TERM), (&cleans_up, Signal::INT)]
    {
        let mut command = Command::new("env");
        let mut reader = command
            .arg("--default-signal")
            .args(program)
            .arg(&path)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let place = format!("/proc/{}/wchan", reader.id());
        eventually(|| text(&place) == "request_wait_answer" && !server.seen().is_empty());
        kill_process(Pid::from_child(&reader), signal).unwrap();
        promptly(|| reader.try_wait().unwrap().is_some());
        assert!(!reader.wait().unwrap().success());
    }
    release.wait();
    assert_holds(path, &wav(99));
    assert_eq!(server.seen(), ["/slow"]);
}
