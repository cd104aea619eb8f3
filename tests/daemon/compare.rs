//! `histune compare`, which needs no daemon.

use serde_json::Value;

use crate::harness::{histune, refusal};

fn compare(table: &str, workload: Option<&str>, options: &[&str]) -> std::process::Output {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.csv"), table).unwrap();
    let mut command = histune(folder.path());
    command.arg("compare");
    if let Some(workload) = workload {
        std::fs::write(folder.path().join("w.csv"), workload).unwrap();
        command.args(["--workload", "w.csv"]);
    }
    command.args(["t.csv", "--format", "json"]).args(options).output().unwrap()
}

fn result(output: std::process::Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn every_kind_fits_its_bytes_and_groups_win_on_correlated_columns() {
    let rows = (0..3000).map(|n| format!("{},{},{n}\n", n % 300, n % 300 / 3 + n % 2));
    let queries = (0..400).map(|n| {
        let (x, y) = (n * 7 % 260, n * 7 % 260 / 3 + n % 11);
        format!(
            "SELECT * FROM any WHERE x BETWEEN {x} AND {} AND y BETWEEN {y} AND {}\n",
            x + 40,
            y + 12
        )
    });
    let workload =
        format!("query\nSELECT * FROM any WHERE id = 1\n{}", queries.collect::<String>());
    let table = format!("x,y,id\n{}", rows.collect::<String>());
    let result = result(compare(&table, Some(&workload), &["--columns", "x,y"]));
    assert!(result["left_out"].as_str().unwrap().contains("line 2: no column \"id\""));

    let kinds = result["kinds"].as_array().unwrap();
    let error = |kind: &Value| kind["q_error_mean"].as_f64().unwrap();
    let named = |name: &str| kinds.iter().find(|kind| kind["kind"] == name).unwrap();
    assert!(kinds.is_sorted_by_key(error));
    for kind in kinds.iter().filter(|kind| kind["kind"] != "histune's default") {
        assert!(kind["bytes"].as_u64() <= result["budget_bytes"].as_u64(), "{kind}");
    }
    for group in ["grid", "stholes", "mhist", "genhist", "texture"] {
        assert!(error(named(group)) < error(named("v-optimal(V,A)")), "{}", named(group));
    }
}

#[test]
fn columns_are_typed_and_left_out_as_in_a_load() {
    let table = "x,y\n$1,a\n$2,b\n";
    let workload = "query\nSELECT * FROM t WHERE x < 1.5\nSELECT * FROM t WHERE x + 1 = 3\n";
    let result = result(compare(table, Some(workload), &["--type", "x=int", "--exclude", "y"]));
    assert_eq!((&result["columns"], &result["left_out"]), (&["x"].into(), &Value::Null));
}

#[test]
fn one_value_is_estimated_exactly_and_only_nulls_are_refused() {
    let result = result(compare("x,y\n7,a\n7,a\n7,a\n", None, &[]));
    assert!(
        result["kinds"]
            .as_array()
            .unwrap()
            .iter()
            .all(|kind| kind["q_error_p99"].as_f64() < Some(1.001))
    );
    assert!(
        refusal(compare("x,y\n,\n,\n", None, &["--keep-empty-rows"])).contains("nothing but NULL")
    );
    assert!(refusal(compare("x\n1\n", None, &["--columns", "z"])).contains("no column \"z\""));
}
