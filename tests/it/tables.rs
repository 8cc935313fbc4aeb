//! Tables as programs and people write them, read by `exp.read`.

use serde_json::json;

use crate::harness::{Folder, Output};
use crate::input::savings;

/// Reads a text as `t.csv` with the given options, under `--quiet`, and prints the rows.
fn read(text: &str, options: &str) -> Output {
    let script = format!("print(exp.json.encode(exp.read('t.csv', {{{options}}})))");
    Folder::new()
        .write("t.csv", text)
        .write("s.lua", script)
        .sh("exp exec --quiet s.lua")
}

#[test]
fn tables_are_read_as_spreadsheets_save_them() {
    let folder = Folder::new();
    let clean = "id,text\n007,\"café, \"\"x\"\"\nmore\"\n1.10,\n";
    let mut files: Vec<(&str, Vec<u8>)> = savings(clean)
        .into_iter()
        .map(|bytes| ("t.csv", bytes))
        .collect();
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
        let rows = folder
            .write(name, bytes)
            .lua(&format!("print(exp.json.encode(exp.read('{name}')))"))
            .ok()
            .json();
        assert_eq!(
            rows,
            json!([{"id": "007", "text": "café, \"x\"\nmore"}, {"id": "1.10", "text": ""}])
        );
    }
}

#[test]
fn a_table_that_could_be_misread_is_refused() {
    let cases: [(&[u8], &str); 7] = [
        (b"```csv\nprompt\nhi\n```\n", "line 1 is the fence"),
        (b"a,b\n1,2,3\n", "line 2 has 3 cells"),
        (b"a,b\n1,\"open\n2,3\n", "line 2: a quoted cell"),
        (b"a,a\n1,2\n", "twice"),
        (b"a,b;c\n1,2;3\n", "could be the separator"),
        (b"PK\x03\x04", "workbook"),
        (b"a,b\n\xcf\xf0\xe8\xe2\xe5\xf2,1\n", "not UTF-8"),
    ];
    cases.into_iter().for_each(|(bytes, cause)| {
        drop(
            Folder::new()
                .write("t.csv", bytes)
                .lua("exp.read('t.csv')")
                .exits(1)
                .says(cause),
        )
    });
}

#[test]
fn titles_comments_and_spaced_separators_are_told_from_data() {
    let cases = [
        (
            "Sales,,\nitem,2023,2024\na,1,2\n",
            json!([{"item": "a", "2023": "1", "2024": "2"}]),
        ),
        ("Results\na,b\n1,2\n", json!([{"a": "1", "b": "2"}])),
        (
            "# made by a tool, version 2\na,b\n1,2\n",
            json!([{"a": "1", "b": "2"}]),
        ),
        (
            "# of items,b\nx,y\n",
            json!([{"# of items": "x", "b": "y"}]),
        ),
        (
            "a, b\n1, \"x, y\"\n2,3\n",
            json!([{"a": "1", "b": "x, y"}, {"a": "2", "b": "3"}]),
        ),
        (
            "| a | b |\n|---|--:|\n| 1 | x y |\n",
            json!([{"a": "1", "b": "x y"}]),
        ),
        ("# a comment\nprompt\nfoo\n", json!([{"prompt": "foo"}])),
        ("My title\n\nprompt\nfoo\n", json!([{"prompt": "foo"}])),
        ("My title\n\na, b\n1, 2\n", json!([{"a": "1", "b": "2"}])),
        (
            "Cases, March\n\na,b,c\n1, x,2\n",
            json!([{"a": "1", "b": " x", "c": "2"}]),
        ),
        ("a,b\n1, x\n", json!([{"a": "1", "b": " x"}])),
        ("a|b|c,d\n1|2|3,4\n", json!([{"a|b|c": "1|2|3", "d": "4"}])),
    ];
    for (text, rows) in cases {
        assert_eq!(
            Folder::new()
                .write("t.csv", text)
                .lua("print(exp.json.encode(exp.read('t.csv')))")
                .ok()
                .json(),
            rows
        );
    }
    let unquoted = "the prompt\nHello, world\nBye, now\n";
    Folder::new()
        .write("t.csv", unquoted)
        .lua("exp.read('t.csv')")
        .exits(1)
        .says("put quotes around");
}

#[test]
fn clean_and_padded_tables_are_read_without_a_word() {
    let epochs = json!([{"epoch": "9", "loss": "0.5"}, {"epoch": "10", "loss": "0.4"}]);
    let cases = [
        (
            "n,tags\n1,a;b;c\n2,d;e;f\n",
            json!([{"n": "1", "tags": "a;b;c"}, {"n": "2", "tags": "d;e;f"}]),
        ),
        (
            "n,tags\nx,a;b;c\ny,d;1;2\n",
            json!([{"n": "x", "tags": "a;b;c"}, {"n": "y", "tags": "d;1;2"}]),
        ),
        (
            "n;tags\nx;a,b,c\ny;d,e,f\n",
            json!([{"n": "x", "tags": "a,b,c"}, {"n": "y", "tags": "d,e,f"}]),
        ),
        (
            "n,tags\nx,a|b|c\ny,d|e|f\n",
            json!([{"n": "x", "tags": "a|b|c"}, {"n": "y", "tags": "d|e|f"}]),
        ),
        (" epoch, loss\n     9,  0.5\n    10,  0.4\n", epochs.clone()),
        ("epoch ,loss \r\n9     ,0.5  \r\n10    ,0.4  ", epochs),
        (" epoch\n     9\n", json!([{"epoch": "9"}])),
        (
            " a, b\n \" x \", \" y \"\n",
            json!([{"a": " x ", "b": " y "}]),
        ),
        (
            "m,depth\na,None\nb,3\n",
            json!([{"m": "a", "depth": "None"}, {"m": "b", "depth": "3"}]),
        ),
        (
            "m,n\nx,1\nTotal Recall,2\n",
            json!([{"m": "x", "n": "1"}, {"m": "Total Recall", "n": "2"}]),
        ),
    ];
    for (text, rows) in cases {
        assert_eq!(
            read(text, "").ok().never_says("t.csv").json(),
            rows,
            "{text}"
        );
    }
}

#[test]
fn a_column_of_lists_keeps_its_name() {
    let text = "tags\na;b\nc;d\n";
    let rows = json!([{"tags": "a;b"}, {"tags": "c;d"}]);
    assert_eq!(
        read(text, "").ok().says("the one column 'tags'").json(),
        rows
    );
    assert_eq!(
        read(text, "separator = ','")
            .ok()
            .never_says("t.csv")
            .json(),
        rows
    );
    assert_eq!(
        read(text, "header = 2").ok().never_says("t.csv").json(),
        json!([{"a": "c", "b": "d"}])
    );
    read("n,tags\nx,a;b\ny,c;d,e\n", "")
        .exits(1)
        .says("line 3 has 3 cells")
        .says("'header'");
}

#[test]
fn each_doubtful_line_gets_a_warning_even_under_quiet() {
    let rows = read("Parts,,\nid,name,kg\n1,nut,2\n2,bolt,3\nTotal,,5\n", "")
        .ok()
        .says("skipped line 1 ('Parts') as a title; the option header = 2")
        .says("took line 5 for totals")
        .json();
    assert_eq!(
        rows,
        json!([{"id": "1", "name": "nut", "kg": "2"}, {"id": "2", "name": "bolt", "kg": "3"}])
    );
    let cases = [
        ("name,mass\n,kg\nnut,2\n", "line 2 looks like units", 2),
        ("name,mass\n,-\nnut,2\n", "line 2 looks like units", 2),
        ("name;mass\n-;[kg]\nnut;2,5\n", "line 2 looks like units", 2),
        (
            "Part,,Maker,\nid,name,firm,town\nn,nut,Acme,Rome\n",
            "header = 1 accepts that, and header = 2 takes",
            2,
        ),
        ("time,speed\ns,m/s\n1,2\n", "line 2 looks like units", 2),
        (
            "model,score,\nname,mean,sd\nx,1,2\n",
            "line 2 looks like units",
            2,
        ),
        (
            "name,kg\nnut,2\nbolt,3\nSum,5\n",
            "line 4 looks like totals",
            3,
        ),
        (
            "name;kg\nnut;2,5\nbolt;3\nSum;5,5\nnail;1\n",
            "line 4 looks like totals",
            4,
        ),
        (
            "m,v,unit\na,3,ms\ntotal,3,\n",
            "line 3 looks like totals",
            2,
        ),
        (
            "m,v,unit,by\na,2,ms,x\nb,3,ms,y\ntotal,5,ms,\n",
            "line 4 looks like totals",
            3,
        ),
        (
            "epoch,loss\n    9, 0.5\n   10, 0.4\n",
            "line 2 has spaces around a number",
            2,
        ),
        (
            "name,kg\nnut,2\nbolt,3\nTOTAL:,5\n",
            "line 4 looks like totals",
            3,
        ),
        ("1,2\n3,4\n", "line 1 is read as the header", 1),
        ("a;b;c,d\n1;2;3,4\n", "took ';'", 1),
        ("Results\na;b\n1;2\n", "skipped line 1", 1),
    ];
    for (text, warning, count) in cases {
        assert_eq!(
            read(text, "")
                .ok()
                .says(warning)
                .json()
                .as_array()
                .unwrap()
                .len(),
            count,
            "{text}"
        );
    }
    for (text, _, count) in cases
        .into_iter()
        .filter(|(text, ..)| !text.starts_with("Results"))
    {
        assert_eq!(
            read(text, "header = 1")
                .ok()
                .never_says("t.csv")
                .json()
                .as_array()
                .unwrap()
                .len(),
            count,
            "{text}"
        );
    }
    Folder::new()
        .write("t.jsonl", "")
        .lua("print(#exp.read('t.jsonl'))")
        .ok()
        .prints_only("0\n")
        .says("is empty");
}

#[test]
fn a_row_that_may_be_data_is_kept_without_a_word() {
    let texts = [
        "metric,v,unit\nlatency,3,ms\ntotal,5,\n",
        "metric,v,w,unit\na,1,1,ms\nb,2,1,ms\ntotal,3,7,\n",
        "q,answer\nCapital of France?,Paris\n2+2?,4\n3+3?,6\n",
        "question,answer,hint\nWhat?,a,b\nTotal cost of 3 apples?,6,\n",
        "max_features,lr\nauto,default\n3,0.1\n5,0.2\n",
        "a,b,\nx,y,note\nz,w,\n",
    ];
    for text in texts {
        let rows = read(text, "").ok().never_says("t.csv").json();
        assert_eq!(
            rows.as_array().unwrap().len(),
            text.lines().count() - 1,
            "{text}"
        );
    }
}

#[test]
fn the_option_header_keeps_a_row_of_totals() {
    let text = "id,name,kg\n1,nut,0.1\n2,bolt,0.2\nTotal,,0.3\n";
    assert_eq!(
        read(text, "")
            .ok()
            .says("header = 1 keeps it")
            .json()
            .as_array()
            .unwrap()
            .len(),
        2
    );
    assert_eq!(
        read(text, "header = 1").ok().never_says("t.csv").json()[2]["kg"],
        "0.3"
    );
}

#[test]
fn the_options_replace_the_guesses() {
    let cases = [
        ("\"an open quote\n\nx,y\na,b\n1,2\n", "header = 4"),
        ("x,y\ra,b\r1,2\r", "header = 2"),
        ("sep=:\r\nx:y\r\na:b\r\n1:2\r\n", "header = 3"),
        ("a:b\n1:2\n", "separator = ':'"),
        ("  a   b\n1 2  \n", "separator = ' '"),
    ];
    for (text, options) in cases {
        assert_eq!(
            read(text, options).ok().never_says("t.csv").json(),
            json!([{"a": "1", "b": "2"}]),
            "{text}"
        );
    }
    assert_eq!(
        read("a,b;c\n1,2;3\n", "separator = ';'").ok().json(),
        json!([{"a,b": "1,2", "c": "3"}])
    );
    assert_eq!(
        read("a,\nx,y\n", "header = 1").ok().json(),
        json!([{"a": "x", "column2": "y"}])
    );
    let faults = [
        ("header = 0", "1 or more"),
        ("header = 2", "holds no names"),
        ("header = 3", "line 4 has 1 cell, but the header on line 3"),
        ("header = 5", "ends before"),
        ("separator = '::'", "one ASCII character"),
        ("seperator = ','", "'separator'"),
    ];
    for (options, cause) in faults {
        read("title\n\na,b\n1\n", options).exits(1).says(cause);
    }
    Folder::new()
        .write("t.json", "[]")
        .lua("exp.read('t.json', {header = 1})")
        .exits(1)
        .says("for CSV and TSV");
}

#[test]
fn gzip_files_are_read_by_their_inner_name_and_damage_is_refused() {
    let folder = Folder::new();
    folder
        .sh(r#"(printf 'a\n' | gzip; printf 'x,y\n' | gzip) > t.TSV.gz
            echo '{"a": "x,y"}' | gzip | tee unnamed > t.jsonl.gz
            head -c 25 t.jsonl.gz > cut.csv.gz
            (head -c 12 t.jsonl.gz; printf XX; tail -c +15 t.jsonl.gz) > changed.jsonl.gz
            echo a > plain.csv.gz"#)
        .ok();
    let read = |name: &str| folder.lua(&format!("print(exp.json.encode(exp.read('{name}')))"));
    for name in ["t.TSV.gz", "t.jsonl.gz", "unnamed"] {
        assert_eq!(read(name).ok().json(), json!([{"a": "x,y"}]));
    }
    read("cut.csv.gz")
        .exits(1)
        .says("cut.csv.gz: the gzip data is damaged or cut short");
    read("changed.jsonl.gz").exits(1).says("damaged");
    read("plain.csv.gz").exits(1).says("not gzip data");
}
