//! Files in each format and dialect, of which `tests/fixtures/files` has other projects' writing.

use serde_json::{Value, json};

use crate::files::load;
use crate::harness::{Daemon, refusal};

const SAME_ROWS: [&str; 9] = [
    "t.csv.zst",
    "t.csv.bz2",
    "t.csv.xz",
    "t.json",
    "t.duckdb.parquet",
    "t.spark.parquet",
    "t.parquet.gz",
    "t.arrows",
    "t.polars.arrow",
];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("tests/fixtures/files/{name}")).unwrap()
}

/// Each column as its name, its type, its NULLs and its least value.
fn columns(loaded: &Value) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap_or("-").to_owned();
    let describe = |it: &Value| {
        let nulls = it["nulls"].as_f64().unwrap_or(0.0);
        format!("{} {} {nulls} {}", text(&it["name"]), text(&it["type"]), text(&it["low"]))
    };
    loaded["columns"].as_array().unwrap().iter().map(describe).collect()
}

#[track_caller]
fn assert_noted(loaded: &Value, words: &str) {
    let notes = loaded["notes"].as_array().unwrap();
    assert!(notes.iter().any(|note| note.as_str().unwrap().contains(words)), "{notes:?}");
}

fn refused(daemon: &Daemon, file: impl AsRef<[u8]>, options: &[&str]) -> String {
    daemon.write("t.csv", file);
    refusal(daemon.attempt(&[&["load", "t", "t.csv"], options].concat()))
}

#[test]
fn every_format_is_told_by_its_contents_and_gives_the_same_table() {
    let daemon = Daemon::start();
    let clean = load(&daemon, fixture("t.csv"), &[]);
    assert_eq!(
        columns(&clean),
        [
            "id int 0 1",
            "price float 0 1.25",
            "share float 0 0.1",
            "ok bool 0 false",
            "city text 1 ",
            "code text 0 001",
            "day date 0 1969-12-31",
            "seen timestamp 0 2025-01-01 01:00:00",
        ]
    );
    for name in SAME_ROWS {
        assert_eq!(load(&daemon, fixture(name), &[])["columns"], clean["columns"], "{name}");
        assert_eq!(daemon.json(&["change", "t", "--insert", "t.csv"])["inserted"], 3, "{name}");
    }
    let retyped = load(&daemon, fixture("t.arrows"), &["--type", "id=text,code=int,seen=date"]);
    let retyped = columns(&retyped);
    assert_eq!(
        [&retyped[0], &retyped[5], &retyped[7]],
        ["id text 0 1", "code int 0 1", "seen date 0 2025-01-01"]
    );
    assert!(daemon.run(&["compare", "t.csv", "--columns", "id"]).contains("3 rows"));
}

#[test]
fn a_column_that_cannot_be_used_is_left_out_with_a_note() {
    let daemon = Daemon::start();
    for name in ["odd.parquet", "odd.arrow"] {
        let loaded = load(&daemon, fixture(name), &[]);
        assert_eq!(
            columns(&loaded),
            [
                "id text 0 00000000-0000-0000-0000-0000000000ff",
                "big float 0 1.8446744073709552e19",
                "raw text 0 \\x00ff",
                "opens text 0 09:30:00",
                "until timestamp 0 9999-12-31 00:00:00",
            ]
        );
        assert_eq!(
            loaded["notes"],
            json!([
                "left out tags, which holds lists",
                "left out point, which holds nested values",
                "big is float, which rounds 18446744073709551615 on row 1; see --type"
            ])
        );
        daemon.run(&["change", "t", "--insert", "t.csv"]);
        assert!(refused(&daemon, fixture(name), &["--type", "tags=text"]).contains("holds lists"));
    }
}

#[test]
fn what_pandas_keeps_beside_its_columns_is_heeded() {
    let loaded = load(&Daemon::start(), fixture("pandas.parquet"), &[]);
    assert_eq!(columns(&loaded), ["x int 0 5", "id int 0 10"]);
    assert_eq!(loaded["columns"][1]["high"], "20");
    assert_noted(&loaded, "left out wait, which holds intervals");
    assert_noted(&loaded, "left out month, which holds periods");
}

#[test]
fn what_the_first_rows_do_not_show_is_not_guessed() {
    let daemon = Daemon::start();
    let late =
        |first: &str, last: &str| load(&daemon, format!("x\n{}{last}", first.repeat(3000)), &[]);
    assert_eq!(columns(&late("NA\n", "7")), ["x int 3000 7"]);
    assert_noted(
        &late("0.5\n", "12345678901234567890"),
        "rounds 12345678901234567890 on line 3002",
    );
}

#[test]
fn a_damaged_file_is_refused_without_a_panic() {
    let daemon = Daemon::start();
    for name in SAME_ROWS {
        let whole = fixture(name);
        assert!(refused(&daemon, &whole[..whole.len() - 20], &[]).contains("t.csv"), "{name}");
        for at in (8..whole.len()).step_by(whole.len() / 8) {
            let mut damaged = whole.clone();
            damaged[at] ^= 0xff;
            daemon.write("t.csv", damaged);
            let outcome = daemon.attempt(&["load", "t", "t.csv"]);
            let said = String::from_utf8_lossy(&outcome.stderr);
            assert!(
                matches!(outcome.status.code(), Some(0 | 1)) && !said.contains("panicked"),
                "{name} at {at}: {said}"
            );
        }
    }
    assert!(
        refused(&daemon, "SQLite format 3\0", &[]).contains("is not CSV, JSON, Parquet or Arrow")
    );
}

#[test]
fn a_file_that_inflates_is_refused_at_a_limit() {
    let daemon = Daemon::start();
    let endless = |start: &str| {
        let part = zstd::encode_all(&vec![b'a'; 1 << 20][..], 1).unwrap();
        [zstd::encode_all(start.as_bytes(), 1).unwrap(), part.repeat(100_000)].concat()
    };
    for file in [
        endless("x\n"),
        endless("{\"x\": \""),
        fixture("inflating.parquet"),
        fixture("inflating.arrows"),
    ] {
        let refused = refused(&daemon, file, &[]);
        assert!(refused.contains("the limit of"), "{refused}");
    }
    #[cfg(target_os = "linux")]
    assert!(
        refused(&daemon, fixture("forged.parquet"), &[]).contains("more memory than the limit")
    );
}

#[test]
fn json_may_be_laid_out_in_any_way_but_has_an_object_for_each_row() {
    let daemon = Daemon::start();
    let late =
        format!("{}{{\"b\": {{\"c\": [\"}}\"]}}, \"a\": NaN}}", "{\"a\": 1}\r\n".repeat(3000));
    let loaded = load(&daemon, format!("\u{feff}{late}"), &[]);
    assert_eq!(columns(&loaded), ["a int 1 1", "b text 3000 {\"c\":[\"}\"]}"]);
    let loaded =
        load(&daemon, "[\n  {\n \"zip\": \"12345\", \"n\": \"7\"\n  }\n]", &["--type", "n=int"]);
    assert_eq!(columns(&loaded), ["zip text 0 12345", "n int 0 7"]);
    assert_noted(&loaded, "zip is text because its values are strings; see --type");
    let remarked = "```json\n// Orders\n[{\"a\": 1}, // the first\n{\"a\": 2}]\n```";
    assert_eq!(load(&daemon, remarked, &[])["rows"], 2.0);
    let loaded = load(&daemon, "[{\"a\": [\",]\", ],\n \"b\": -123456789012345678901, },]", &[]);
    assert_eq!(columns(&loaded)[0], "a text 0 [\",]\"]");
    assert_noted(&loaded, "b is float, which rounds -123456789012345678901");
    assert_noted(&load(&daemon, "{\"a\": 1.0}", &[]), "its first values are whole");
    assert_eq!(columns(&load(&daemon, "[id],[n]\n1,2\n", &[])), ["[id] int 0 1", "[n] int 0 2"]);
    for (file, cause) in [
        ("{\"a\": {\"0\": 1, \"1\": 2}}", "orient=\"records\""),
        ("{\"data\": [{\"a\": 1}]}", "one object with others inside"),
        ("[1,2,3]", "line 1: this is no object"),
        ("[[1, 2]]", "line 1: this is no object"),
        ("{\"a\": 1}\n{\"a\": 2 3}", "line 2: the row is not JSON"),
        ("[{\"a\": 1},", "ends before its array does"),
    ] {
        let refused = refused(&daemon, file, &[]);
        assert!(refused.contains(cause), "{refused}");
    }
    let long = load(
        &daemon,
        "Ids\n{\"a\": 12345678901234567891}",
        &["--skip-lines", "1", "--type", "a=text"],
    );
    assert_eq!(columns(&long), ["a text 0 12345678901234567891"]);
    load(&daemon, "a,b\n1,2\n", &[]);
    for (file, rows) in [("{\"a\": 3}", 1), ("[]", 0)] {
        daemon.write("more", file);
        assert_eq!(daemon.json(&["change", "t", "--insert", "more"])["inserted"], rows);
    }
    daemon.write("w", "{\"query\": \"SELECT * FROM t WHERE a > 5\", \"rows\": 0}");
    daemon.run(&["feedback", "--file", "w"]);
}

#[test]
fn what_psql_writes_is_read_as_it_means_it() {
    let daemon = Daemon::start();
    let read = |file: &str, options: &[&str]| columns(&load(&daemon, file, options));
    assert_eq!(read("n,s\n1,\"\"\n2,\n\"\",x\n", &[]), ["n int 1 1", "s text 1 "]);
    assert_eq!(read("\"n\",\"s\"\n\"1\",\"\"\n\"2\",\"x\"\n", &[]), ["n int 0 1", "s text 1 x"]);
    assert_eq!(
        read("n,s\n1,\"\"\n2,x\n", &["--quoted-empty", "null"]),
        ["n int 0 1", "s text 1 x"]
    );
    assert_eq!(read("s\n\n\"\"\nx\n\n", &["--keep-empty-rows"]), ["s text 2 "]);
    let long = format!("n,s\n{}", "1,\"a,\"\"\"\n2,\"\"\n3,\n".repeat(20_000));
    assert_eq!(read(&long, &[]), ["n int 0 1", "s text 20000 "]);

    let copied = "1\t\"a\\tb\\\\\t\n2\t\\N\tx\n\\.\n";
    assert_eq!(
        read(copied, &[]),
        ["column1 int 0 1", "column2 text 1 \"a\tb\\", "column3 text 0 "]
    );
    assert_eq!(read(&format!("n\ta\tb\n{copied}"), &[])[1], "a text 1 \"a\tb\\");
    assert_eq!(daemon.json(&["change", "t", "--delete", "t.csv"])["deleted"], 2);
    assert_eq!(read("Sales\t\rn\ts\r1\t\\N\r2\ta\\\\\r", &[]), ["n int 0 1", "s text 1 a\\"]);
    assert_eq!(read("```\nn\ts\n1\t\\N\n2\ta\n```\n", &[]), ["n int 0 1", "s text 1 a"]);
    assert_eq!(read("s\n\n\\N\n", &["--dialect", "copy"]), ["s text 1 "]);
    assert_eq!(read("n\tpath\n1\tC:\\Users\\new\n", &[])[1], "path text 0 C:\\Users\\new");

    let printed = " n |  s\n---+-----\n 1 | a b\n 2 |\n(2 rows)\n\n";
    assert_eq!(read(printed, &[]), ["n int 0 1", "s text 1 a b"]);
    assert_eq!(
        read(" n | s\n---+---\n   |\n 1 | a\n(2 rows)\n\nTime: 0.3 ms\n", &[])[0],
        "n int 1 1"
    );
    assert_eq!(read(" s\n-----\n a,b\n(1 row)\n", &[]), ["s text 0 a,b"]);
    assert_eq!(read("n\n1\n2\n(2 rows)\n", &[]), ["n int 0 1"]);
    for unreadable in [
        " n | s\n---+---\n 1 | a+\n   | b\n(1 row)\n",
        " n | s\n---+---\n 1 | a|b\n",
        "+---+\n| n |\n+---+\n",
        "-[ RECORD 1 ]\nn | 1\n",
    ] {
        assert!(refused(&daemon, unreadable, &[]).contains("psql --csv"), "{unreadable}");
    }
}

#[test]
fn a_file_may_lack_names_or_repeat_them() {
    let daemon = Daemon::start();
    let loaded = load(&daemon, "id,x,id\n1,2,3\n", &[]);
    assert_eq!(columns(&loaded), ["id int 0 1", "x int 0 2", "id_3 int 0 3"]);
    assert_noted(&loaded, "see --names");
    assert_noted(&load(&daemon, "1,a\n2,b\n", &[]), "say --no-header");
    assert_noted(&load(&daemon, "Ann\nBob\n", &["--names", "name"]), "say --no-header");
    assert_eq!(columns(&load(&daemon, "a,,\n1,2,\n", &[])), ["a int 0 1", "column2 int 0 2"]);
    assert!(
        refusal(daemon.attempt(&["change", "t", "--insert", "t.csv", "--skip-lines", "1"]))
            .contains("say --no-header")
    );
    let loaded = load(&daemon, "a,\nb,2\n", &["--no-header", "--names", "s,n"]);
    assert_eq!(columns(&loaded), ["s text 0 a", "n int 1 2"]);
    assert_eq!(daemon.json(&["change", "t", "--insert", "t.csv", "--no-header"])["inserted"], 2);
    assert!(refused(&daemon, "a,b\n", &["--names", "x"]).contains("has 2 columns"));
}

#[test]
fn a_count_that_may_be_a_time_is_noted_and_is_read_as_one_on_request() {
    let daemon = Daemon::start();
    for (file, kind, count, low) in [
        ("day\n44956\nNA\n45619\n", "date", "days since 1899-12-30", "2023-01-30"),
        ("day\n44956.604166667\n", "timestamp", "days since 1899-12-30", "2023-01-30 14:30:00"),
        ("day\n1675089000\n", "timestamp", "be seconds since 1970", "2023-01-30 14:30:00"),
        ("{\"day\": 1675036800000}\n", "date", "milliseconds since 1970", "2023-01-30"),
    ] {
        assert_noted(&load(&daemon, file, &[]), &format!("{count}; see --type"));
        let loaded = load(&daemon, file, &["--type", &format!("day={kind}")]);
        assert_eq!(loaded["columns"][0]["low"], low);
        assert_noted(&loaded, count);
    }
    for file in ["zip\n44956\n", "day\n44956\n3\n", "day\n44956\nsoon\n"] {
        assert!(!load(&daemon, file, &[])["notes"].to_string().contains("since"), "{file}");
    }
    let mixed = refused(&daemon, "day\n44956\n1675089000\n", &["--type", "day=date"]);
    assert!(mixed.contains("cannot read \"1675089000\" as date"), "{mixed}");
}

#[test]
fn what_is_assumed_of_a_value_is_noted_with_its_flag() {
    let daemon = Daemon::start();
    for (value, options, column, note) in [
        ("192.168.100.200", &[][..], "x text 0 192.168.100.200", "look like addresses; see --type"),
        ("+4912345", &[], "x text 0 +4912345", "look like phone numbers; see --type"),
        ("1.10\n1.9", &[], "x float 0 1.1", "if that is a version, see --type"),
        ("1.0\n2.0", &[], "x float 0 1", "its first values are whole; see --type"),
        ("31/12/55", &[], "x date 0 2055-12-31", "from 1969 to 2068; see --first-year"),
        ("25/01/13", &[], "x date 0 2013-01-25", "--date-order if the year comes first"),
        ("25-01-13", &["--date-order", "ymd"], "x date 0 2025-01-13", "see --first-year"),
        ("5%", &["--type", "x=int"], "x int 0 5", "only the number in \"5%\" on line 2"),
    ] {
        let loaded = load(&daemon, format!("x\n{value}\n"), options);
        assert_eq!(columns(&loaded), [column]);
        assert_noted(&loaded, note);
    }
    assert_eq!(columns(&load(&daemon, "x\n1.0\n-2.00\n", &["--type", "x=int"])), ["x int 0 -2"]);
    assert_eq!(columns(&load(&daemon, "x\n1.000\n", &["--type", "x=int"])), ["x int 0 1000"]);
    let marked = load(&daemon, "x\n1.000\n", &["--type", "x=int", "--decimal", "point"]);
    assert_eq!(columns(&marked), ["x int 0 1"]);
    assert_eq!(load(&daemon, "x\n1.0\n1e-3\n", &[])["notes"], json!([]));
    assert!(refused(&daemon, "x\n1.5\n", &["--type", "x=int"]).contains("cannot read"));
    let loaded = load(&daemon, "x\n31/12/55\n", &["--first-year", "1930"]);
    assert_eq!(
        (columns(&loaded), &loaded["notes"]),
        (vec!["x date 0 1955-12-31".into()], &json!([]))
    );
}
