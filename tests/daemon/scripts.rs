//! Runs the scripts in `tests/scripts`, each against a daemon of its own.
//!
//! A case is a directive, its input, `----` and the expected text. `REWRITE=1 cargo test` writes
//! the actual text in its place, for review as a diff.
//!
//! - `file name=N` writes its input to a file. A line that starts with `A..B ` is repeated for each
//!   number from A up to B. `{i}` stands for the number, `{i%7}`, `{i/7}`, `{i*7}` and `{i+7}` for
//!   arithmetic on it, and `{i:5}` for it padded with zeros.
//! - `run` runs each line as the arguments of `histune`, and `quietly` shows only what fails.
//! - `where from=T` estimates each line as a condition on `T`, and `rows` each line as a query.
//! - `crash` kills the daemon and starts another on its store.
//!
//! Background work starts unasked after 200 reports or a change to 1 % of the rows. Stay below
//! both, or `tune` before reading anything that it could alter.

use std::fmt::Write;

use datadriven::TestCase;

use crate::harness::Daemon;

#[test]
fn scripts() {
    datadriven::walk("tests/scripts", |script| {
        let mut daemon = Daemon::start();
        script.run(|case| run_case(&mut daemon, case));
    });
}

fn run_case(daemon: &mut Daemon, case: &mut TestCase) -> String {
    let argument = |name: &str| case.args.get(name).map(|values| values.join(" "));
    let lines = case.input.lines();
    match case.directive.as_str() {
        "file" => daemon.write(&argument("name").unwrap(), lines.map(expand).collect::<String>()),
        "crash" => daemon.crash(),
        "run" => return lines.map(|line| run(daemon, line, true)).collect(),
        "quietly" => return lines.map(|line| run(daemon, line, false)).collect(),
        "rows" => return estimates(daemon, "", lines, argument("method")),
        "where" => {
            let prefix = format!("SELECT * FROM {} WHERE ", argument("from").unwrap());
            return estimates(daemon, &prefix, lines, argument("method"));
        }
        other => panic!("no directive {other}"),
    }
    String::new()
}

fn expand(line: &str) -> String {
    let range = |(range, template): (&str, &str)| {
        let (from, to) = range.split_once("..")?;
        Some((from.parse::<i64>().ok()?..to.parse().ok()?, template.to_owned()))
    };
    let Some((numbers, template)) = line.split_once(' ').and_then(range) else {
        return format!("{line}\n");
    };
    let mut text = String::new();
    for i in numbers {
        let mut parts = template.split("{i");
        text += parts.next().unwrap();
        for part in parts {
            let (steps, rest) = part.split_once('}').unwrap();
            let (mut value, mut width) = (i, 0);
            let signs = steps.matches(['%', '/', '*', '+', ':']);
            for (sign, operand) in signs.zip(steps.split(['%', '/', '*', '+', ':']).skip(1)) {
                let operand: i64 = operand.parse().unwrap();
                match sign {
                    "%" => value %= operand,
                    "/" => value /= operand,
                    "*" => value *= operand,
                    "+" => value += operand,
                    _ => width = operand as usize,
                }
            }
            write!(text, "{value:0width$}{rest}").unwrap();
        }
        text.push('\n');
    }
    text
}

/// Arguments are parted by spaces, except between backticks.
fn run(daemon: &Daemon, line: &str, shown: bool) -> String {
    let pieces = line.split('`').enumerate();
    let arguments = pieces.flat_map(|(at, piece)| match at % 2 {
        0 => piece.split_whitespace().collect(),
        _ => vec![piece],
    });
    let output = daemon.attempt(&arguments.collect::<Vec<_>>());
    assert_eq!(output.status.success(), output.stderr.is_empty(), "{line}");
    let text =
        String::from_utf8([if shown { output.stdout } else { Vec::new() }, output.stderr].concat());
    text.unwrap().lines().filter(|line| !line.is_empty()).map(|line| format!("{line}\n")).collect()
}

fn estimates(
    daemon: &Daemon,
    prefix: &str,
    lines: std::str::Lines,
    method: Option<String>,
) -> String {
    let queries = lines.clone().map(|line| format!("\"{prefix}{}\"\n", line.replace('"', "\"\"")));
    daemon.write("queries.csv", format!("query\n{}", queries.collect::<String>()));
    let mut arguments = vec!["estimate", "--file", "queries.csv", "--format", "jsonl"];
    arguments.extend(method.iter().flat_map(|method| ["--method", method]));
    let answers = String::from_utf8(daemon.attempt(&arguments).stdout).unwrap();
    assert_eq!(answers.lines().count(), lines.clone().count());
    let mut text = String::new();
    for (line, answer) in lines.zip(answers.lines()) {
        let answer: serde_json::Value = serde_json::from_str(answer).unwrap();
        match (answer["rows"].as_f64(), answer["basis"].as_str()) {
            (Some(rows), Some(basis)) => {
                let opaque = if answer["opaque_terms"][0].is_null() { "" } else { "*" };
                writeln!(text, "{rows:>8.0}  {:14} {line}", format!("{basis}{opaque}")).unwrap();
            }
            _ => writeln!(text, "{line}\n  error: {}", answer["error"].as_str().unwrap()).unwrap(),
        }
    }
    text
}
