//! SQL means to histune what it means to PostgreSQL, on tables that histune holds whole.
//!
//! `MEANING_ROUNDS` says how many times each form of query is written at random.

mod grammar;

use itertools::Itertools;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use serde_json::Value as Json;

use crate::harness::Daemon;
use crate::server::Postgres;

const ZONES: [&str; 2] = ["UTC", "Europe/Berlin"];

/// Functions that histune cannot know, and one that gives a query's result as JSON unless that fails.
const FUNCTIONS: &str = "
    CREATE FUNCTION own(int8) RETURNS int8 LANGUAGE sql AS 'SELECT $1 + 1';
    CREATE FUNCTION own_set(int8) RETURNS SETOF int8 LANGUAGE sql AS 'VALUES ($1), (0)';
    CREATE AGGREGATE own_sum(int8) (sfunc = int8pl, stype = int8);
    CREATE FUNCTION attempt(query text) RETURNS json LANGUAGE plpgsql AS $$ DECLARE result json; BEGIN
        EXECUTE format('SELECT json_agg(q) FROM (%s) q', query) INTO result;
        RETURN result;
    EXCEPTION WHEN data_exception THEN RETURN NULL; END $$;";

struct Pair {
    server: Postgres,
    daemon: Daemon,
}

impl Pair {
    fn start() -> Self {
        let (server, daemon) = (Postgres::start("jit = off"), Daemon::start());
        server.run("CREATE DATABASE meaning TEMPLATE template0 ENCODING 'UTF8' LC_COLLATE 'C' LC_CTYPE 'C.UTF-8'");
        server.run(&format!("\\c meaning\n{}{FUNCTIONS}", include_str!("tables.sql")));
        daemon.run(&["postgres", "import", &server.dsn_of("meaning")]);
        Self { server, daemon }
    }

    /// The time of one transaction, and the rows of some queries in it. Those of one that fails are `null`.
    fn run(&self, zone: &str, queries: impl Iterator<Item = String>) -> (String, Vec<Json>) {
        let calls = queries
            .map(|query| format!("SELECT coalesce(attempt($q${query}$q$)::jsonb, 'null');"))
            .join("\n");
        let said = self.server.run(&format!(
            "\\c meaning\nSET timezone = '{zone}'; BEGIN; SELECT now(); {calls} COMMIT"
        ));
        let mut lines = said.lines();
        (
            lines.next().unwrap().to_owned(),
            lines.map(|line| serde_json::from_str(line).unwrap()).collect(),
        )
    }

    fn estimates(&self, zone: &str, now: &str, queries: &[&str]) -> Vec<Json> {
        let lines =
            queries.iter().map(|query| format!("\"{}\"\n", query.replace('"', "\"\""))).join("");
        self.daemon.write("queries.csv", format!("query\n{lines}"));
        let output = self.daemon.attempt(&[
            "estimate",
            "--file",
            "queries.csv",
            "--format",
            "jsonl",
            "--now",
            now,
            "--time-zone",
            zone,
        ]);
        let answers = String::from_utf8_lossy(&output.stdout)
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect_vec();
        assert_eq!(answers.len(), queries.len(), "{}", String::from_utf8_lossy(&output.stderr));
        answers
    }
}

/// The rows of an answer that leaves no room for doubt.
fn exact(answer: &Json) -> Option<f64> {
    let [low, high] = ["likely_low", "likely_high"].map(|end| answer[end].as_f64());
    Some(high?.round()).filter(|_| high.zip(low).is_some_and(|(high, low)| high - low < 1e-6))
}

#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.iter().take(60).join("\n"));
}

#[test]
fn each_function_gives_the_same_values() {
    let (pair, mut faults) = (Pair::start(), Vec::new());
    let values = grammar::VALUES
        .iter()
        .flat_map(|kind| grammar::ways(kind))
        .map(|way| grammar::on_columns(way))
        .collect_vec();
    for zone in ZONES {
        let counted = |value| {
            format!(
                "SELECT format('%L::%s', {value}, pg_typeof({value})) AS value, count(*) FROM t GROUP BY 1 ORDER BY 1"
            )
        };
        let (now, results) = pair.run(zone, values.iter().map(counted));
        let mut cases = Vec::new();
        for (value, groups) in values.iter().zip(results) {
            let groups = groups.as_array().unwrap_or_else(|| panic!("{value} fails"));
            let query = |group: &Json| {
                format!(
                    "SELECT * FROM t WHERE ({value}) IS NOT DISTINCT FROM {}",
                    group["value"].as_str().unwrap()
                )
            };
            cases.extend(groups.iter().map(|group| (value, query(group))));
        }
        // Two spellings may be one value, so each is counted again. That takes the same time as before.
        let at_now = |query: &str| {
            let clocks = ["now()", "current_timestamp", "localtimestamp"].into_iter().zip([
                "timestamptz",
                "timestamptz",
                "timestamp",
            ]);
            clocks.fold(query.to_owned(), |query, (clock, kind)| {
                query.replace(clock, &format!("('{now}'::{kind})"))
            })
        };
        let (_, counts) = pair.run(
            zone,
            cases.iter().map(|(_, query)| format!("SELECT count(*) FROM ({}) q", at_now(query))),
        );
        let answers =
            pair.estimates(zone, &now, &cases.iter().map(|(_, query)| &**query).collect_vec());
        let wrong = itertools::izip!(&cases, counts, answers).filter(|(_, count, answer)| {
            exact(answer) != Some(count[0]["count"].as_f64().unwrap())
        });
        faults.extend(
            wrong.unique_by(|((value, _), ..)| *value).map(|((_, query), count, answer)| {
                format!("{zone}: {query}: {count}, not {answer}")
            }),
        );
    }
    assert_none(&faults);
}

#[test]
fn every_query_has_an_answer_which_is_exact_if_it_says_so() {
    let (pair, mut faults, mut exact_answers, mut all) = (Pair::start(), Vec::new(), 0, 0);
    let rounds = std::env::var("MEANING_ROUNDS").map_or(20, |rounds| rounds.parse().unwrap());
    for (seed, zone) in (1..).zip(ZONES) {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        // Filters on one table are the answers that claim most.
        let forms = grammar::ways("query")
            .iter()
            .copied()
            .chain(std::iter::repeat_n(grammar::ways("query")[0], 40))
            .collect_vec();
        let queries = (0..rounds)
            .flat_map(|_| &forms)
            .map(|way| grammar::at_random(way, 3, &mut rng))
            .unique()
            .collect_vec();
        let (now, counts) =
            pair.run(zone, queries.iter().map(|query| format!("SELECT count(*) FROM ({query}) q")));
        let answers =
            pair.estimates(zone, &now, &queries.iter().map(|query| &**query).collect_vec());
        for (query, count, answer) in itertools::izip!(&queries, counts, answers) {
            let Some(count) = count[0]["count"].as_f64() else { continue };
            (exact_answers, all) = (exact_answers + usize::from(exact(&answer).is_some()), all + 1);
            let names_guess =
                answer["opaque_terms"].as_array().is_some_and(|terms| !terms.is_empty());
            let is_sound = match exact(&answer) {
                Some(rows) => rows == count,
                // A mere filter is in doubt only for the sake of some term.
                None => {
                    answer["rows"].is_f64()
                        && (names_guess
                            || query.contains("(SELECT")
                            || query.contains("(VALUES")
                            || !query.starts_with("SELECT * FROM t WHERE"))
                }
            };
            faults.extend((!is_sound).then(|| format!("{zone}: {query}: {count}, not {answer}")));
        }
    }
    assert_none(&faults);
    assert!(3 * exact_answers > all, "only {exact_answers} of {all} are exact");
}

#[test]
fn no_aggregate_of_postgresql_and_no_function_that_returns_a_set_is_taken_for_a_scalar() {
    let pair = Pair::start();
    let calls = pair.server.run(
        "SELECT DISTINCT proname, prokind = 'a' FROM pg_proc WHERE pronamespace = 'pg_catalog'::regnamespace AND (prokind = 'a' OR proretset)",
    );
    let calls = calls.lines().filter_map(|line| line.split_once('|')).collect_vec();
    let queries = calls.iter().map(|(name, _)| format!("SELECT {name}(b) FROM t")).collect_vec();
    let answers =
        pair.estimates("UTC", "2025-01-01", &queries.iter().map(|query| &**query).collect_vec());
    let is_wrong = |((_, is_aggregate), answer): &(&(&str, &str), Json)| {
        exact(answer) != (*is_aggregate == "t").then_some(1.0)
    };
    assert!(calls.len() > 100);
    assert_none(
        &calls
            .iter()
            .zip(answers)
            .filter(is_wrong)
            .map(|(call, answer)| format!("{call:?}: {answer}"))
            .collect_vec(),
    );
}
