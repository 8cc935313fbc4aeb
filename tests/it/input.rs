//! JSON, tables and scripts as programs and people write them.

use serde_json::json;

use crate::harness::Folder;

fn utf16(text: &str, encode: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(encode).collect()
}

/// The same text as different programs save it.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let (marked, windows) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        marked.into(),
        windows.into(),
    ]
}

#[test]
fn every_way_in_reads_every_saving_of_json_alike() {
    let wanted = r#"{"é":["NaN","Infinity","-Infinity"],"n":null,"o":{}}"#;
    for bytes in savings("{\n  \"é\": [NaN, Infinity, -Infinity],\n  \"n\": null, \"o\": {}\n}\n") {
        let folder = Folder::new();
        let run = folder.write("r.json", bytes).start_run();
        folder
            .sh(&format!("exp run record {run} --output - < r.json; exp sweep e --independent a=1 -- cat r.json"))
            .ok();
        assert_eq!(folder.runs("/output"), [wanted; 2]);
        let script = "print(exp.json.encode(exp.read('r.json')[1])) print(exp.json.encode(exp.json.decode(io.open('r.json'):read('a'))))";
        folder.lua(script).ok().prints_only(&format!("{wanted}\n{wanted}\n"));
    }
}

#[test]
fn invalid_json_is_refused_with_its_place_or_a_hint() {
    let folder = Folder::new();
    let run = folder.start_run();
    let cases = [
        ("{\n  \"a\": 1,\n}", "line 3, column 1"),
        ("{'a': True}", "json.dumps"),
        ("loading\n{\"a\": 1}", "`exp exec` and `exp sweep`"),
        ("{\"a\": 1} {\"b\": 2}", "nothing more"),
        ("{\"a\": 01}", "leading zeros"),
        ("", "empty"),
    ];
    cases
        .into_iter()
        .for_each(|(text, cause)| drop(folder.exp(&["run", "record", &run, "--output", text]).exits(4).says(cause)));
    folder.exp(&["sweep", "p", "--", "echo", "{'a': 1}"]).exits(5).says("json.dumps");
}

#[test]
fn a_result_is_found_among_all_kinds_of_noise() {
    let folder = Folder::new();
    let noise: [&[u8]; 5] = [
        b"warning: {\"not\": 1}\n{oops}\n{\"cut\": \n\xff\xfe bad bytes\n",
        b" 10%\r 99%\r{\"a\": 1}\n",
        b"\x1b[32m{\x1b[1m\"b\"\x1b[0m: 2}\x1b[0m\n",
        b"{\n  \"a\": [\n{\"inner\": 3}\n  ]\n}\n  {\"indented\": 1}\nbye\n",
        b"{\"c\": 4}",
    ];
    folder.write("out", noise.concat()).sh("exp sweep e -- cat out").ok();
    assert_eq!(folder.runs("/output"), [r#"{"a":[{"inner":3}],"b":2,"c":4}"#]);
    folder.sh(&format!("exp run logs {} | cmp - out", folder.runs("/id")[0])).ok();
}

#[test]
fn tables_are_read_as_spreadsheets_save_them() {
    let folder = Folder::new();
    let clean = "id,text\n007,\"café, \"\"x\"\"\nmore\"\n1.10,\n";
    let mut files: Vec<(&str, Vec<u8>)> = savings(clean).into_iter().map(|bytes| ("t.csv", bytes)).collect();
    files.extend([
        ("t.csv", b"id;text\r\n007;\"caf\xe9, \"\"x\"\"\nmore\"\r\n1.10;\r\n".into()),
        ("t.tsv", "id\ttext\n007\t\"café, \"\"x\"\"\nmore\"\n1.10\t\n".into()),
        ("t.csv", format!("My cases,\n,\n{}\n,\n", clean.replace("id,text", " id , text ")).into()),
        (
            "t.jsonl",
            "{\"id\": \"007\", \"text\": \"café, \\\"x\\\"\\nmore\"}\n\n{\"id\": \"1.10\", \"text\": \"\"}".into(),
        ),
    ]);
    for (name, bytes) in files {
        let rows = folder.write(name, bytes).lua(&format!("print(exp.json.encode(exp.read('{name}')))")).ok().json();
        assert_eq!(rows, json!([{"id": "007", "text": "café, \"x\"\nmore"}, {"id": "1.10", "text": ""}]));
    }
}

#[test]
fn a_table_that_could_be_misread_is_refused() {
    let cases: [(&[u8], &str); 6] = [
        (b"a,b\n1,2,3\n", "line 2 has 3 cells"),
        (b"a,b\n1,\"open\n2,3\n", "line 2: a quoted cell"),
        (b"a,a\n1,2\n", "twice"),
        (b"a,b;c\n1,2;3\n", "could be the separator"),
        (b"PK\x03\x04", "workbook"),
        (b"a,b\n\xcf\xf0\xe8\xe2\xe5\xf2,1\n", "not UTF-8"),
    ];
    cases.into_iter().for_each(|(bytes, cause)| {
        drop(Folder::new().write("t.csv", bytes).lua("exp.read('t.csv')").exits(1).says(cause))
    });
}

#[test]
fn scripts_run_however_they_were_saved() {
    let folder = Folder::new();
    for bytes in savings("#!/usr/bin/env -S exp exec\nprint('é')\nerror('here')\n") {
        folder
            .write("mes données/été.lua", bytes)
            .exp(&["exec", "mes données/été.lua"])
            .exits(1)
            .prints_only("é\n")
            .says("été.lua:3: here");
    }
}

#[test]
fn names_and_values_may_be_anything() {
    let folder = Folder::new();
    folder
        .exp(&[
            "sweep",
            "e",
            "--independent",
            r"größe 😀= -1 ,,a\,b,-1,'; DROP TABLE runs;--",
            "--",
            "printf",
            "{\"got\": \"%s\"}",
            "{größe 😀}",
        ])
        .ok();
    assert_eq!(folder.runs("/output/got"), ["-1", "", "a,b", "'; DROP TABLE runs;--"]);
    folder.sh("exp run start e --a -1 --b= --c=--x").ok();
    assert_eq!(folder.runs("/vars")[4], r#"{"a":"-1","b":"","c":"--x"}"#);
}

#[test]
fn a_long_prompt_goes_by_stdin_and_an_overlong_argument_says_so() {
    let folder = Folder::new();
    let count = r#"[[echo "{\"bytes\": $(wc -c), \"params\": ${#EXP_PARAMS}}"]]"#;
    folder.lua(&format!("e:sweep{{over = {{p = ('x'):rep(102400)}}, stdin = '{{p}}', cmd = {count}}}")).ok();
    assert_eq!(folder.runs("/output"), [r#"{"bytes":102400,"params":0}"#]);
    folder
        .lua("e:sweep{over = {p = ('x'):rep(3000000)}, cmd = {'echo', '{p}'}}")
        .exits(5)
        .says("too long for the system; pass it by 'stdin'");
}

#[test]
fn a_broken_object_after_the_last_good_one_gets_a_warning() {
    let sweep = |text: &str| Folder::new().write("out", text).sh("exp sweep e -- cat out").ok();
    sweep("{\"m\": 1}\n{\"m\": nan}\n").says("its last result is not in the output");
    sweep("{\"m\": 1}\n{'m': 2}\n").says("json.dumps");
    sweep("{'config': 2}\n{\"m\": 1}\n{done}\n").never_says("last result");
}

#[test]
fn a_value_that_a_function_encodes_is_not_scanned_for_placeholders() {
    let folder = Folder::new();
    let cmd = "function(v) return {'echo', exp.json.encode{p = v.p, n = '{n}'}} end";
    folder.lua(&format!(r#"e:sweep{{over = {{p = {{'say "{{topic}}"', '{{'}}, n = 1}}, cmd = {cmd}}}"#)).ok();
    assert_eq!(folder.runs("/output"), [r#"{"n":"1","p":"say \"{topic}\""}"#, r#"{"n":"1","p":"{"}"#]);
}

#[test]
fn titles_comments_and_spaced_separators_are_told_from_data() {
    let cases = [
        ("Sales,,\nitem,2023,2024\na,1,2\n", json!([{"item": "a", "2023": "1", "2024": "2"}])),
        ("Results\na,b\n1,2\n", json!([{"a": "1", "b": "2"}])),
        ("# made by a tool, version 2\na,b\n1,2\n", json!([{"a": "1", "b": "2"}])),
        ("# of items,b\nx,y\n", json!([{"# of items": "x", "b": "y"}])),
        ("a, b\n1, \"x, y\"\n2,3\n", json!([{"a": "1", "b": "x, y"}, {"a": "2", "b": "3"}])),
        ("| a | b |\n|---|--:|\n| 1 | x y |\n", json!([{"a": "1", "b": "x y"}])),
        ("# a comment\nprompt\nfoo\n", json!([{"prompt": "foo"}])),
        ("My title\n\nprompt\nfoo\n", json!([{"prompt": "foo"}])),
        ("My title\n\na, b\n1, 2\n", json!([{"a": "1", "b": "2"}])),
        ("Cases, March\n\na,b,c\n1, x,2\n", json!([{"a": "1", "b": " x", "c": "2"}])),
        ("a,b\n1, x\n", json!([{"a": "1", "b": " x"}])),
        ("a|b|c,d\n1|2|3,4\n", json!([{"a|b|c": "1|2|3", "d": "4"}])),
    ];
    for (text, rows) in cases {
        assert_eq!(
            Folder::new().write("t.csv", text).lua("print(exp.json.encode(exp.read('t.csv')))").ok().json(),
            rows
        );
    }
    let unquoted = "the prompt\nHello, world\nBye, now\n";
    Folder::new().write("t.csv", unquoted).lua("exp.read('t.csv')").exits(1).says("put quotes around");
}
