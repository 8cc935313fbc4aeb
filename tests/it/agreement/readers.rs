//! Asks every reader about the experiment `e`, and compares what they say.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::harness::{EXP, Folder, column};
use crate::page_answer::assert_shows_stats;
use crate::ui::{Ui, saved_answer};

/// Returns the header and the answer of the page, after checking that the live page and the report have the same.
fn page_answers(folder: &Folder, ui: &Ui) -> [Value; 2] {
    let report = folder.sh("exp report e").ok().stdout;
    ["header", "answer"].map(|view| {
        let live = ui.ask(view, json!({"experiment": "e"}));
        assert_eq!(live, saved_answer(&report, view), "{view}");
        live
    })
}

/// What the MCP tool `describe` returns as JSON.
fn description_by_mcp(folder: &Folder) -> Value {
    let mut command = folder.command(EXP, &["mcp"]);
    let mut server = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut requests = server.stdin.take().unwrap();
    let mut replies = BufReader::new(server.stdout.take().unwrap()).lines();
    let mut call = |id: u32, method: &str, params: Value| {
        let request = json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params});
        writeln!(requests, "{request}").unwrap();
        serde_json::from_str::<Value>(&replies.next().unwrap().unwrap()).unwrap()
    };
    let client = json!({"name": "test", "version": "1"});
    call(
        1,
        "initialize",
        json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": client}),
    );
    let arguments = json!({"experiment": "e", "format": "json"});
    let reply = call(
        2,
        "tools/call",
        json!({"name": "describe", "arguments": arguments}),
    );
    drop(requests);
    server.wait().unwrap();
    let text = reply["result"]["content"][0]["text"].as_str().unwrap();
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error}: {text}"))
}

/// The findings of `e:describe()` and of `e:stats()`.
fn findings_by_lua(folder: &Folder) -> Value {
    let script = "local e, null = exp.experiment('e'), exp.json.null
                  print(exp.json.encode{e:describe().finding or null, e:stats().finding or null})";
    folder
        .sh(&format!("exp exec - <<'END'\n{script}\nEND"))
        .ok()
        .json()
}

/// Drops the nulls, which Lua leaves out, and makes all numbers floats.
fn comparable(value: &Value) -> Value {
    match value {
        Value::Object(fields) => {
            let set = fields.iter().filter(|(_, value)| !value.is_null());
            set.map(|(key, value)| (key.clone(), comparable(value)))
                .collect()
        }
        Value::Array(items) => items.iter().map(comparable).collect(),
        Value::Number(number) => number.as_f64().into(),
        other => other.clone(),
    }
}

/// Checks that all readers agree, and returns the finding that they agree on.
#[track_caller]
pub fn agreed_finding(folder: &Folder) -> Value {
    let description = folder.json("describe e");
    let finding = &description["finding"];
    let (stats, watch) = (folder.json("stats e"), folder.json("watch e"));
    let ui = Ui::start(folder);
    let [header, page] = page_answers(folder, &ui);
    let by_lua = findings_by_lua(folder);
    for (reader, its_finding) in [
        ("stats", &stats["finding"]),
        ("watch", &watch["finding"]),
        ("the page", &page["finding"]),
        ("e:describe", &by_lua[0]),
        ("e:stats", &by_lua[1]),
        ("MCP", &description_by_mcp(folder)["finding"]),
    ] {
        assert_eq!(comparable(its_finding), comparable(finding), "{reader}");
    }

    let causes = column(&folder.json("run list e"), "/outdated");
    let outdated = causes
        .iter()
        .filter(|cause| !matches!(cause.as_str(), "" | "null"))
        .count();
    for count in [
        &description["outdated_runs"],
        &watch["outdated_runs"],
        &header["outdated_runs"],
    ] {
        assert_eq!(*count, outdated);
    }

    if let Some(summary) = finding["summary"].as_str() {
        folder.sh("exp describe e --all").ok().prints(summary);
        folder.sh("exp watch e").ok().prints(summary);
    }
    if !finding["leader"].is_null() {
        assert_eq!(watch["best"]["vars"], finding["leader"]["vars"]);
    }
    let current = folder.json("stats e --current");
    if finding["basis"] == "groups" {
        assert_eq!(current["summary"], finding["summary"]);
        assert_eq!(current["notes"], finding["notes"]);
    }
    let listed = ui.ask("verdict", json!({"experiment": "e"}));
    assert_eq!(listed["summary"], finding["summary"]);
    assert_shows_stats(folder, &page);
    let names = ui.ask("names", json!({"experiment": "e"}));
    for variable in names["variables"].as_array().unwrap().iter().take(1) {
        assert_shows_stats(
            folder,
            &ui.ask("answer", json!({"experiment": "e", "by": variable})),
        );
    }
    finding.clone()
}
