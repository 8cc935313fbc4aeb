//! Whom `exp ui` lets in, and what it serves. The page itself is tested in a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::harness::{Folder, Process};

/// A running `exp ui`.
pub struct Ui {
    _server: Process,
    host: String,
    token: String,
}

impl Ui {
    pub fn start(folder: &Folder) -> Self {
        Self::start_with(folder, "url", "")
    }

    fn start_with(folder: &Folder, file: &str, flags: &str) -> Self {
        // An earlier server may have left its address there.
        folder.write(file, "");
        let server = folder.start(&format!("exec exp ui {flags} >{file}"));
        let url = folder.await_lines(file, 1).remove(0);
        let (host, token) = url
            .strip_prefix("http://")
            .unwrap()
            .split_once("/?token=")
            .unwrap();
        Self {
            _server: server,
            host: host.into(),
            token: token.into(),
        }
    }

    fn send(&self, line: &str, headers: &str) -> String {
        let (mut stream, mut response) = (TcpStream::connect(&self.host).unwrap(), Vec::new());
        write!(
            stream,
            "{line} HTTP/1.1\r\n{headers}\r\nConnection: close\r\n\r\n"
        )
        .unwrap();
        stream.read_to_end(&mut response).unwrap();
        String::from_utf8_lossy(&response).into_owned()
    }

    /// Returns the whole response to a question.
    pub fn get(&self, view: &str, question: serde_json::Value) -> String {
        let question: String = question
            .to_string()
            .bytes()
            .map(|byte| format!("%{byte:02x}"))
            .collect();
        let line = format!("GET /?token={}&view={view}&question={question}", self.token);
        self.send(&line, &format!("Host: {}", self.host))
    }

    /// Returns the answer to a question, which must have one.
    pub fn ask(&self, view: &str, question: serde_json::Value) -> serde_json::Value {
        let response = self.get(view, question);
        assert!(response.starts_with("HTTP/1.1 200"), "{response}");
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
    }
}

/// Returns the first answer of a view that the HTML of a report holds.
pub fn saved_answer(report: &str, view: &str) -> serde_json::Value {
    let (_, rest) = report
        .split_once(r#"<script id="saved" type="application/json">"#)
        .unwrap();
    let saved: serde_json::Value =
        serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap();
    let mut answers = saved["answers"].as_array().unwrap().iter();
    answers.find(|answer| answer["view"] == view).unwrap()["data"].clone()
}

#[test]
fn it_needs_its_token_and_a_known_host_and_origin_and_only_reads() {
    let folder = Folder::new();
    folder.sh("exp create e --description hidden").ok();
    let ui = Ui::start(&folder);
    let other = Ui::start_with(&folder, "other", "--allow-host hub.example.invalid");
    assert!(ui.host.starts_with("127.0.0.1:") && ui.token.len() == 32 && ui.token != other.token);
    let line = |token: &str| {
        format!(
            "GET /any/prefix/?view=header&question=%7B%22experiment%22:%22e%22%7D&token={token}"
        )
    };
    let (good, own_host) = (line(&ui.token), "Host: localhost:9000");
    let behind_proxy = "Host: hub.example.invalid\r\nOrigin: https://hub.example.invalid";
    for refused in [
        ui.send("GET /", own_host),
        ui.send(&line(""), own_host),
        ui.send(&line(&other.token), own_host),
        ui.send(&good, behind_proxy),
        ui.send(&good, "Host: localhost.example.invalid:80"),
        ui.send(&good, "Host: localhost\r\nOrigin: https://example.invalid"),
        ui.send(&good, "Host: localhost\r\nOrigin: null"),
    ] {
        assert!(
            refused.starts_with("HTTP/1.1 403") && !refused.contains("hidden"),
            "{refused}"
        );
    }
    assert!(ui.send(&good, own_host).contains("hidden"));
    assert!(ui.send(&good, "Host: [::1]:9000").contains("hidden"));
    assert!(
        other
            .send(&line(&other.token), behind_proxy)
            .contains("hidden")
    );
    assert!(
        ui.send(&good.replace("GET", "DELETE"), own_host)
            .starts_with("HTTP/1.1 405")
    );
    assert!(
        ui.get("header", json!({"experiment": "none"}))
            .starts_with("HTTP/1.1 404")
    );
    assert!(ui.get("header", json!([])).starts_with("HTTP/1.1 422"));
    let port = ui.host.split(':').nth(1).unwrap();
    folder
        .sh(&format!("exp ui --port {port}"))
        .exits(1)
        .says("cannot listen");
    folder
        .sh("exp ui --allow-host https://hub")
        .exits(1)
        .says("takes a host name");
    if std::net::TcpListener::bind("[::1]:0").is_ok() {
        TcpStream::connect(format!("[::1]:{port}")).unwrap();
    }
}

#[test]
fn silent_connections_are_closed_so_that_they_cannot_use_up_the_cap() {
    let folder = Folder::new();
    let ui = Ui::start(&folder);
    let mut silent: Vec<_> = (0..48)
        .map(|_| TcpStream::connect(&ui.host).unwrap())
        .collect();
    ui.ask("changes", json!({}));
    // That was answered only once one of the others had been closed.
    let is_closed = |stream: &mut TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream.read(&mut [0]).is_ok()
    };
    assert!(silent.iter_mut().any(is_closed));
}

#[test]
fn the_stamp_changes_with_the_database_and_only_then() {
    let folder = Folder::new();
    let ui = Ui::start(&folder);
    let stamp = || ui.ask("changes", json!({}))["stamp"].clone();
    let mut last = stamp();
    assert!(!folder.path(".exp").exists());
    for change in [
        "exp create e",
        "exp comment e fresh",
        "rm -r .exp; exp create e",
    ] {
        assert_eq!(stamp(), last);
        folder.sh(change).ok();
        assert_ne!(stamp(), last, "{change}");
        last = stamp();
    }
}
