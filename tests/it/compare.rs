//! compare: columns, filters, order and formats.

use serde_json::json;

use crate::harness::{Folder, column};

/// An experiment with a run for each pair of flags and output.
fn with_runs(runs: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    let lines: Vec<_> = runs
        .iter()
        .map(|(flags, output)| {
            format!("exp run record $(exp run start e {flags}) --output '{output}'")
        })
        .collect();
    folder
        .sh(&format!("exp create e\n{}", lines.join("\n")))
        .ok();
    folder
}

fn sample() -> Folder {
    with_runs(&[
        ("--k=a --v=1.0", r#"{"m": 10, "usage": {"tokens": 5}}"#),
        ("--k=b --v=1", r#"{"m": NaN, "usage": {"tokens": 700}}"#),
        ("--k=c --v=n/a", r#"{"m": 9.5, "note": "x=y<z"}"#),
        ("--k=d --v=2.50", r#"{"usage": {"tokens": 60}}"#),
        ("--k=e --v=1", r#"{"m": -Infinity}"#),
    ])
}

#[test]
fn rows_sort_filter_and_group() {
    let folder = sample();
    let cases = [
        ("--sort-by m", "ecabd"),
        ("--sort-by m --desc", "acebd"),
        ("--sort-by usage.tokens --desc --limit 2", "bd"),
        ("--group-by v --sort-by m", "ebadc"),
        ("--where 'm<10'", "ce"),
        ("--where 'm >= 9.5' --where 'k!=a'", "c"),
        ("--where v=1", "be"),
        ("--where v=2.5", "d"),
        ("--where 'v>1'", "d"),
        ("--where 'note=x=y<z'", "c"),
        ("--where v~/", "c"),
        ("--where 'usage.tokens<=60'", "ad"),
    ];
    for (flags, order) in cases {
        assert_eq!(
            column(&folder.json(&format!("compare e {flags}")), "/k").concat(),
            order,
            "{flags}"
        );
    }
}

#[test]
fn a_bad_query_names_its_fault() {
    let folder = sample();
    let cases = [
        (
            "--sort-by usage.token",
            "did you mean 'usage.tokens'? Known: run",
        ),
        ("--cols k,zzz", "unknown column 'zzz'"),
        ("--where k~=a", "'!='"),
        ("--where k", "has no operator"),
        ("--where 'm<many'", "is not one"),
        ("--sort-by usage", "usage.tokens"),
    ];
    cases.into_iter().for_each(|(flags, cause)| {
        drop(
            folder
                .sh(&format!("exp compare e {flags}"))
                .exits(1)
                .says(cause),
        )
    });
}

#[test]
fn json_keeps_types_and_nesting_and_tables_flatten() {
    let folder = sample();
    let id = &folder.runs("/id")[0];
    assert_eq!(
        folder.json("compare e")[0],
        json!({"run": id, "k": "a", "v": "1.0", "m": 10, "usage": {"tokens": 5}})
    );
    folder
        .sh("exp compare e --format csv")
        .prints(&format!("run,k,v,m,usage.tokens,note\n{id},a,1.0,10,5,\n"));
    folder
        .sh("exp compare e --cols k,usage,m")
        .prints(&format!("│ {} │ a │            5 │        10 │", &id[18..]));
    assert!(folder.json("compare e --cols duration_s,started_at")[0]["duration_s"].is_number());
}

#[test]
fn an_output_shares_the_column_of_its_variable_only_when_they_agree() {
    let folder = with_runs(&[(
        "--lr=0.10 --n=1",
        r#"{"lr": 0.1, "n": 2, "run": "mine", "status": "ok"}"#,
    )]);
    folder
        .sh("exp compare e --format csv")
        .prints("run,lr,n,output.n,output.run,status\n")
        .prints(",0.10,1,2,mine,ok\n");
    folder
        .sh("exp export e --format csv")
        .prints("run,status,lr,n,output.n,output.run,output.status,");
}

#[test]
fn numbers_keep_every_digit_and_sort_by_them() {
    let big = r#"{"n":9007199254740993,"f":0.9198830409356725,"g":1.10,"h":123456789012345678901234567890}"#;
    let folder = with_runs(&[("", big), ("", r#"{"n":9007199254740992}"#)]);
    folder.sh("exp compare e --format json").prints(&big[1..]);
    assert_eq!(
        column(&folder.json("compare e --sort-by n"), "/n"),
        ["9007199254740992", "9007199254740993"]
    );
}

#[test]
fn text_stays_text_in_a_spreadsheet_and_a_table() {
    let folder = with_runs(&[(
        "--v=-1 --w=@x",
        r#"{"=k": "=1+1", "t": "a\u001b[2J\n\"b\""}"#,
    )]);
    folder
        .sh("exp compare e --format csv")
        .prints("run,v,w,'=k,t\n")
        .prints(",-1,'@x,'=1+1,\"a\u{1b}[2J\n\"\"b\"\"\"\n");
    folder
        .sh("exp compare e --format csv --raw")
        .prints(",-1,@x,=1+1,");
    folder.sh("exp compare e").prints(r#"a\x1b[2J\n"b""#);
}

#[test]
fn numbers_sort_before_words_in_both_directions() {
    let flags = ["None", "100", "NaN", "9", "auto", "10"].map(|depth| format!("--depth={depth}"));
    let folder = with_runs(&flags.each_ref().map(|flag| (flag.as_str(), "{}")));
    let order =
        |flags: &str| column(&folder.json(&format!("compare e {flags}")), "/depth").join(" ");
    assert_eq!(order("--sort-by depth"), "9 10 100 None auto NaN");
    assert_eq!(order("--group-by depth"), "9 10 100 None auto NaN");
    assert_eq!(order("--sort-by depth --desc"), "100 10 9 auto None NaN");
}

#[test]
fn a_name_with_commas_or_operators_is_not_split() {
    let folder = with_runs(&[
        (
            "--k=a",
            r#"{"acc": 7, "acc,none": 2, "AP@IoU": 0.5, "AP@IoU=0.5": 0.1}"#,
        ),
        (
            "--k=b",
            r#"{"acc": 8, "acc,none": 1, "AP@IoU": 0.6, "AP@IoU=0.5": 0.9}"#,
        ),
    ]);
    for cols in [
        "k,acc,none,AP@IoU=0.5,acc",
        "k --cols acc,none --cols AP@IoU=0.5,acc",
    ] {
        folder
            .sh(&format!("exp compare e --format csv --cols {cols}"))
            .ok()
            .prints(",a,2,0.1,7\n");
    }
    folder
        .sh("exp compare e --cols acc,none,zzz")
        .exits(1)
        .says("unknown column 'zzz'");
    let cases = [
        ("--where 'AP@IoU=0.5>0.5'", "b"),
        ("--where 'AP@IoU=0.5 = 0.9'", "b"),
        ("--where AP@IoU=0.5", "a"),
        ("--where 'acc,none<=1'", "b"),
        ("--sort-by acc,none", "ba"),
    ];
    for (flags, order) in cases {
        assert_eq!(
            column(&folder.json(&format!("compare e {flags}")), "/k").concat(),
            order,
            "{flags}"
        );
    }
    let stats = folder.json("stats e --maximize AP@IoU=0.5 --by acc,none,k");
    assert_eq!(
        stats["groups"][0]["key"],
        json!({"acc,none": "1", "k": "b"})
    );
    let script = "local row = e:compare{cols = 'k,acc,none', where = 'AP@IoU=0.5>0.5'}[1]
        print(row.k, row['acc,none'], e:stats{maximize = 'acc', by = 'acc,none'}.groups[1].key['acc,none'])";
    folder.lua(script).ok().prints("b\t1\t1\n");
}

/// With a limit, rows are dropped while they are read. A filter that passes all keeps that from happening.
#[test]
fn a_limit_on_many_runs_shows_what_reading_them_all_would() {
    let folder = Folder::new();
    folder
        .lua(
            r#"
            local function output(vars)
              local n = vars.n
              return {
                tied = n % 7,
                mixed = ({ "word", 0 / 0, "", n * 37 % 1009 })[n % 4 + 1],
                late = n > 2500 and n % 11 or nil,
                nested = { inner = n * 13 % 101 },
                n = n == 1234 and 0 or n,
                size = n == 77 and "other" or vars.size,
                model = n * 7 % 503,
              }
            end
            local e = exp.experiment("e", { controls = { model = "a", size = 5 } })
            e:sweep { over = { n = exp.range(1, 700) }, fn = output }
            e:set { controls = { model = "b" } }
            e:sweep { over = { n = exp.range(701, 703) }, fn = output }
            e:set { controls = { model = "a" } }
            e:sweep { over = { n = exp.range(704, 2600) }, fn = output }
            e:unset("size")
            e:sweep { over = { n = exp.range(2601, 2900), size = { 1, 9 } }, repeats = 2, fn = output }
            "#,
        )
        .ok();
    let keys = "tied mixed late nested.inner n output.n size output.size model output.model rep outdated run.x";
    let sorts = keys.split(' ').map(|key| format!("--sort-by {key}"));
    for sort in sorts.chain([
        "".into(),
        "--current --sort-by model".into(),
        "--sort-by started_at".into(),
    ]) {
        for rest in ["--limit 3 --format csv", "--limit 5 --desc"] {
            let shown = |filter: &str| {
                let output = folder.sh(&format!("exp compare e {sort} {rest} {filter}"));
                assert_eq!(output.stdout.is_empty(), sort.contains("run.x"), "{sort}");
                (output.stdout, output.stderr)
            };
            assert_eq!(shown(""), shown("--where run!=none"), "{sort} {rest}");
        }
    }
}

#[test]
fn a_long_csv_has_every_row_in_order() {
    let folder = Folder::new();
    let rows = |step: i32| {
        (0..20_000)
            .map(move |at| 10_000 + at * step % 20_000)
            .map(|n| format!("{n},{}\n", n + 1))
    };
    folder.write("t.csv", format!("n,m\n{}", rows(7).collect::<String>()));
    folder
        .sh("exp import t.csv --name e --vars n >/dev/null; exp compare e --sort-by m --format csv | cut -d, -f2-")
        .prints_only(&format!("n,m\n{}", rows(1).collect::<String>()));
}
