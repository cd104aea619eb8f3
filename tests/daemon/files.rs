//! Files as people save them, and the command line's manners.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::harness::{Daemon, histune, refusal};

const CLEAN: &str =
    "city,price,sold,code\nKöln,1.5,2025-01-31,007\nNA,,2025-02-01,010\nSão Paulo,1234.25,,020\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

pub fn load(daemon: &Daemon, file: impl AsRef<[u8]>, options: &[&str]) -> Value {
    daemon.write("t.csv", file);
    daemon.json(&[&["load", "t", "t.csv"], options].concat())
}

#[test]
fn untidy_files_give_the_clean_files_result() {
    let daemon = Daemon::start();
    let clean = load(&daemon, CLEAN, &[]);
    assert_eq!(
        clean["columns"][1],
        json!({ "name": "price", "type": "float", "distinct": 2.0, "nulls": 1.0, "low": "1.5", "high": "1234.25" })
    );
    for file in [
        format!("\u{feff}{CLEAN}").into_bytes(),
        utf16(&format!("\u{feff}{}", CLEAN.replace(',', "\t").replace('\n', "\r\n")), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
        CLEAN.replace('\n', "\r").into(),
        format!("```csv\n{CLEAN}```\n").into(),
        CLEAN.replace('\n', ",\n").into(),
        CLEAN.replace(',', ", ").into(),
        CLEAN.replace(',', ", ").replace("007", "\"007\"").replace("code", "\"code\"").into(),
        format!("Sales in 2025\n\n{}\n,,,\n", CLEAN.replace("007\n", "007\n\n")).into(),
        "city ;price;sold;code\nKöln;1,5;31.01.2025;007\nNA;NA;01.02.2025;010\nSão Paulo;1.234,25;\\N;020\n".into(),
        "city,price,sold,code\nKöln,1.5,1/31/2025,007\nNA,n/a,2/1/2025,010\nSão Paulo,\"1,234.25\",,020\n".into(),
    ] {
        let loaded = load(&daemon, &file, &[]);
        assert_eq!((&loaded["rows"], &loaded["columns"]), (&clean["rows"], &clean["columns"]), "{}", String::from_utf8_lossy(&file));
    }

    daemon.write(
        "more.csv",
        utf16(
            "\u{feff}New rows\nCODE;Sold; City;PRICE\n030;13/02/2025;Köln;2,5\n",
            u16::to_le_bytes,
        ),
    );
    daemon.run(&["change", "t", "--insert", "more.csv"]);
    assert!(
        daemon
            .run(&["estimate", "SELECT * FROM t WHERE sold = '2025-02-13' AND price = 2.5"])
            .starts_with("1 row")
    );
    daemon.write(
        "w.csv",
        b"Workload\r\n\r\n Rows ;QUERY\r\n3,0;SELECT * FROM t WHERE city IN ('K\xf6ln', 'x')\r\n",
    );
    daemon.run(&["feedback", "--file", "w.csv"]);
    assert!(
        daemon
            .run(&["estimate", "SELECT * FROM t WHERE city IN ('x', 'Köln')"])
            .starts_with("3 rows")
    );
    daemon.write("p.json", utf16("\u{feff}{\"name\": \"é\", \"rows\": 5, \"columns\": [{\"name\": \"x\", \"type\": \"int\"}]}", u16::to_le_bytes));
    assert_eq!(daemon.run(&["declare", "p.json"]), "declared é: 5 rows, 1 column\n");
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let daemon = Daemon::start();
    for (file, flag, low) in [
        ("x,y\n01/02/2025,1\n", ["--date-order", "mdy"], "2025-01-02"),
        ("x,y\n\"1,234\",1\n", ["--decimal", "comma"], "1.234"),
        ("x;y\n1.234;1\n", ["--decimal", "comma"], "1234"),
        ("x\ty\n1.234\t1,5\n", ["--decimal", "comma"], "1234"),
        ("x,y\n1.234,\"1,5\"\n", ["--decimal", "point"], "1.234"),
        ("a,b,c\nx,y\n5,1\n6,2\n", ["--skip-lines", "1"], "5"),
    ] {
        daemon.write("t.csv", file);
        let refused = refusal(daemon.attempt(&["load", "t", "t.csv"]));
        assert!(refused.contains(flag[0]), "{refused}");
        assert_eq!(load(&daemon, file, &flag)["columns"][0]["low"], low);
    }
    assert_eq!(load(&daemon, "x\n007\n", &["--type", "x=int"])["columns"][0]["low"], "7");
}

#[test]
fn a_type_that_shows_late_is_found() {
    let daemon = Daemon::start();
    let loaded =
        load(&daemon, format!("a,b,c\n{}2.5,oops,2025-01-31\n", "1,1,\n".repeat(5000)), &[]);
    let types: Vec<_> =
        loaded["columns"].as_array().unwrap().iter().map(|column| &column["type"]).collect();
    assert_eq!(types, ["float", "text", "date"]);
    assert_eq!(loaded["notes"], json!(["b is text because of \"oops\" on line 5002"]));
}

#[test]
fn text_that_may_not_be_meant_so_gets_a_note() {
    let daemon = Daemon::start();
    let loaded = load(&daemon, "a,b,c,d\nx ,$5,1,007\ny,$6,#REF!,12\nTotal,$11,3,\n", &[]);
    assert_eq!(
        loaded["notes"],
        json!([
            "line 4 looks like a row of totals, but was taken as data",
            "a keeps the spaces around \"x \" on line 2",
            "b is text because of \"$5\" on line 2; see --type",
            "c is text because of \"#REF!\" on line 3",
        ])
    );
}

#[test]
fn what_would_be_lost_in_silence_is_named_by_its_line() {
    let daemon = Daemon::start();
    for end in ["\n", "\r\n", "\r"] {
        let long = "1,a\n".repeat(30_000);
        for (rows, cause) in [
            ("1,\"a\n2,b\n", "a quote is left open"),
            ("1,\"5 inch\n2,b\n3,\"6 inch\n4,c\n", "a quote is left open"),
            ("1,\"x\n2,y\n3,12\" pipe\n", "a quote is left open"),
            ("1,a,b\n", "the row has 3 fields"),
        ] {
            daemon.write("t.csv", format!("x,y\n{long}{rows}").replace('\n', end));
            let refused = refusal(daemon.attempt(&["load", "t", "t.csv"]));
            assert!(refused.contains(&format!("line 30002: {cause}")), "{refused}");
        }
        let sound = "x,y\n1,\"a\n\"\"b\"\"\"\n2,5\" nail\n3,\"c\n\"".replace('\n', end);
        assert_eq!(load(&daemon, sound, &[])["rows"], 3.0);
        assert_eq!(load(&daemon, "x\n1\n2\n\n".replace('\n', end), &[])["notes"], json!([]));
    }
    for (file, note) in [
        ("x\n\"say \"hi\" now\"\n", "line 2 has text after a closing quote"),
        ("x\r\n1\r\n\r\n\r\n2\r\n", "passed over blank lines, the first on line 3"),
        ("1,a\n2,b\n", "took \"1\" as a column's name"),
        ("x\n1\n12345678901234567890\n", "x is float, which rounds 12345678901234567890 on line 3"),
    ] {
        let notes = &load(&daemon, file, &[])["notes"];
        assert!(notes[0].as_str().is_some_and(|said| said.starts_with(note)), "{notes}");
    }
}

#[cfg(unix)]
#[test]
fn an_export_replaces_nothing_but_an_export() {
    let daemon = Daemon::start();
    let path = |name| daemon.folder.path().join(name);
    load(&daemon, CLEAN, &[]);
    assert!(refusal(daemon.attempt(&["export", "t.csv"])).contains("is not an export"));
    assert_eq!(std::fs::read_to_string(path("t.csv")).unwrap(), CLEAN);
    daemon.write("real", "");
    std::os::unix::fs::symlink("real", path("link")).unwrap();
    for _ in 0..2 {
        assert!(daemon.run(&["export", "link", "--format", "json"]).contains(r#""tables":["t"]"#));
    }
    assert!(path("link").is_symlink());
    assert_eq!(daemon.attempt(&["export", "-"]).stdout, std::fs::read(path("real")).unwrap());
}

#[test]
fn a_profile_takes_any_date_that_has_one_reading() {
    let daemon = Daemon::start();
    let declare = |low: &str| {
        let columns = [json!({ "name": "d", "type": "date", "low": low })];
        daemon.write("t.json", json!({ "name": "t", "rows": 9, "columns": columns }).to_string());
        daemon.attempt(&["declare", "t.json"])
    };
    assert!(declare("31/01/2025").status.success());
    assert!(daemon.run(&["show", "t"]).contains("2025-01-31"));
    assert!(refusal(declare("01/02/2025")).contains("two ways"));
}

#[test]
fn every_command_has_an_example_and_ends_quietly_on_a_closed_pipe() {
    let daemon = Daemon::start();
    let help = daemon.run(&["--help"]);
    let listed =
        help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let commands = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name));
    for command in commands
        .map(|name| vec![name])
        .chain([vec!["postgres", "import"], vec!["postgres", "follow"]])
    {
        assert!(
            daemon.run(&[&command[..], &["--help"]].concat()).contains("Example:\n"),
            "{command:?}"
        );
    }
    for arguments in [&["completions", "bash"][..], &["status"], &["status", "--format", "json"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = histune(daemon.folder.path());
        let output = command
            .args(arguments)
            .args(["--server", &daemon.address])
            .stdout(Stdio::from(writer))
            .output()
            .unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{arguments:?}");
    }
}

#[test]
fn nothing_that_turns_text_round_reaches_the_terminal() {
    let daemon = Daemon::start();
    let odd = "a\u{202e}b\u{2067}c";
    daemon.write("t.csv", format!("{odd}\n{odd}\u{9b}\n"));
    daemon.run(&["load", odd, "t.csv"]);
    let column = format!("{odd}.{odd}");
    for command in
        [&["show", odd][..], &["show", &column], &["status"], &["show", odd, "--format", "json"]]
    {
        let said = daemon.run(command);
        assert!(
            said.contains("202e") && !said.contains(['\u{202e}', '\u{2067}', '\u{9b}']),
            "{said}"
        );
    }
    assert_eq!(daemon.json(&["show", odd])["name"], odd);
    assert!(!daemon.log().contains('\u{202e}'));
}

#[test]
fn every_command_can_write_json() {
    let daemon = Daemon::start();
    load(&daemon, CLEAN, &[]);
    let sql = "SELECT * FROM t WHERE price < 2";
    for command in [
        &["change", "t", "--insert", "t.csv"][..],
        &["estimate", sql],
        &["plan", sql],
        &["feedback", sql, "2"],
        &["tune"],
        &["status"],
        &["show", "t"],
        &["freeze", "t"],
        &["unfreeze", "t"],
        &["history", "t"],
        &["rollback", "t", "1"],
        &["export", "e"],
        &["drop", "t"],
        &["import", "e"],
        &["bench", "--seconds", "1"],
    ] {
        let said = daemon.run(&[command, &["--format", "json"]].concat());
        assert!(
            serde_json::from_str::<Value>(&said).is_ok_and(|value| value.is_object()),
            "{command:?}: {said}"
        );
    }
    assert_eq!(daemon.run(&["status"]).lines().count(), 2);
}
