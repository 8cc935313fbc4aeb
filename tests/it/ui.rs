//! Whom `exp ui` lets in, and what it serves. The page itself is tested in a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::{Folder, Process};

struct Ui {
    _server: Process,
    host: String,
    token: String,
}

impl Ui {
    fn start(folder: &Folder, name: &str) -> Self {
        let server = folder.start(&format!("exec exp ui >{name}"));
        let url = folder.await_lines(name, 1).remove(0);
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

    fn send(&self, line: &str, host: &str) -> String {
        let (mut stream, mut response) = (TcpStream::connect(&self.host).unwrap(), Vec::new());
        write!(
            stream,
            "{line} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n"
        )
        .unwrap();
        stream.read_to_end(&mut response).unwrap();
        String::from_utf8_lossy(&response).into_owned()
    }

    fn get(&self, path: &str, query: &str) -> String {
        self.send(
            &format!("GET {path}?token={}{query}", self.token),
            &self.host,
        )
    }
}

#[test]
fn it_needs_its_token_and_its_own_host_and_only_reads() {
    let folder = Folder::new();
    folder.sh("exp create hidden").ok();
    let (ui, other) = (Ui::start(&folder, "one"), Ui::start(&folder, "other"));
    assert!(ui.host.starts_with("127.0.0.1:") && ui.token.len() == 32 && ui.token != other.token);
    for path in [
        "/",
        "/data",
        "/experiments/hidden",
        "/experiments/hidden/data",
    ] {
        let good = format!("GET {path}?token={}", ui.token);
        let refused = [
            ui.send(&format!("GET {path}"), &ui.host),
            ui.send(&format!("GET {path}?token="), &ui.host),
            ui.send(&format!("GET {path}?token={}", other.token), &ui.host),
            ui.send(&good, "example.invalid"),
            ui.send(&good, "localhost.example.invalid:80"),
        ];
        assert!(
            refused.iter().all(
                |response| response.starts_with("HTTP/1.1 403") && !response.contains("hidden")
            )
        );
        assert!(ui.send(&good, "localhost:9000").contains("hidden"));
        assert!(
            ui.send(&good.replace("GET", "DELETE"), &ui.host)
                .starts_with("HTTP/1.1 405")
        );
    }
    assert!(ui.get("/experiments/none", "").starts_with("HTTP/1.1 404"));
    folder
        .sh(&format!(
            "exp ui --port {}",
            ui.host.split(':').nth(1).unwrap()
        ))
        .exits(1)
        .says("cannot listen");
}

#[test]
fn it_sends_data_only_after_a_change_and_artifacts_only_as_downloads() {
    let folder = Folder::new();
    let ui = Ui::start(&folder, "url");
    assert!(ui.get("/data", "").ends_with("[]") && !folder.path(".exp").exists());
    folder
        .sh("exp sweep e --artifacts a.html -- 'echo \"<script>\" >a.html; echo {}'")
        .ok();
    let data = ui.get("/experiments/e/data", "");
    let since = format!(
        "&since={}",
        data.lines()
            .find_map(|line| line.strip_prefix("exp-stamp: "))
            .unwrap()
    );
    assert!(
        ui.get("/experiments/e/data", &since)
            .starts_with("HTTP/1.1 204")
    );
    folder.sh("exp comment e fresh").ok();
    assert!(ui.get("/experiments/e/data", &since).contains("fresh"));
    assert!(
        ui.get("/experiments/e/counts", "")
            .contains(r#""completed_runs":1,"#)
    );
    let download = ui.get(&format!("/runs/{}/a.html", folder.runs("/id")[0]), "");
    for text in [
        "content-disposition: attachment",
        "application/octet-stream",
        "nosniff",
        "<script>",
    ] {
        assert!(download.contains(text), "{download}");
    }
}
