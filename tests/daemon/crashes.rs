//! `kill -9` at random moments. `CRASH_ROUNDS=500` runs that many.

use std::cell::Cell;
use std::time::Duration;

use futures_util::stream;
use histune::{Client, Column, ColumnType, Result, Value, proto};
use rand::{RngExt, SeedableRng};

use crate::harness::{Daemon, pair_report, pairs};

const REPORTS: u64 = 40;
const ROWS: u64 = 25;

/// How many numbered steps of one kind have been begun, and how many acknowledged.
#[derive(Default)]
struct Steps(Cell<(u64, u64)>);

impl Steps {
    /// Takes steps until one fails. A step that was cut short is the first to be taken again.
    async fn take(&self, most: usize, step: impl AsyncFn(u64) -> Result<()>) {
        for next in (self.0.get().1 + 1..).take(most) {
            self.0.set((next, next - 1));
            if step(next).await.is_err() {
                return;
            }
            self.0.set((next, next));
        }
    }

    #[track_caller]
    fn check(&self, found: f64) {
        let (begun, acknowledged) = self.0.get();
        assert!(
            found == begun as f64 || found == acknowledged as f64,
            "{found} steps, of {acknowledged} to {begun}"
        );
    }
}

fn id(sequence: u64) -> Option<proto::BatchId> {
    Some(proto::BatchId { client: "test".into(), sequence, in_order: false })
}

fn rows(count: u64) -> proto::RowBatch {
    let mut values = proto::ColumnValues::default();
    (0..count as i64).for_each(|n| values.push(Value::Int(n % 700)).unwrap());
    proto::RowBatch { columns: vec![values; 2] }
}

async fn work(client: &Client, [feedback, changes, loads]: &[Steps; 3], most: usize) {
    let report = async |step| {
        let reports = (0..REPORTS).map(|n| pair_report("taught", step * REPORTS + n)).collect();
        client
            .feedback_batches(vec![proto::FeedbackRequest {
                reports,
                id: id(step),
                ..Default::default()
            }])
            .await
            .map(drop)
    };
    let change = async |step| {
        let change = proto::ChangeTableRequest {
            table: "changed".into(),
            inserted: Some(rows(ROWS)),
            deleted: None,
            id: id(step),
        };
        client.change(stream::iter([Ok(change)])).await.map(drop)
    };
    // The size of the table says which load it is from.
    let load = async |step| {
        let columns = ["x", "y"].map(|name| (&Column::new(name, ColumnType::Int)).into()).into();
        let start = proto::load_table_request::Start {
            table: "loaded".into(),
            columns,
            ..Default::default()
        };
        client.load(start, stream::iter([Ok(rows(500)), Ok(rows(500 + step))])).await.map(drop)
    };
    let tunes = Steps::default();
    let tune = async |_| client.tune(None).await.map(drop);
    tokio::join!(
        feedback.take(most, report),
        changes.take(most, change),
        loads.take(most, load),
        tunes.take(most - 1, tune)
    );
}

#[tokio::test]
async fn nothing_acknowledged_is_lost_and_nothing_counts_twice() {
    let rounds = std::env::var("CRASH_ROUNDS").map_or(6, |rounds| rounds.parse().unwrap());
    let mut daemon =
        Daemon::configured("compaction_slack_mib = 0\n[tables]\nmemory_budget_mib = 2");
    daemon.write("t.csv", pairs(10_000));
    daemon.write("first.csv", pairs(1000));
    for (table, file) in [("taught", "t.csv"), ("changed", "t.csv"), ("loaded", "first.csv")] {
        daemon.run(&["load", table, file]);
    }
    let (steps, mut rng) = (Default::default(), rand_pcg::Pcg64Mcg::seed_from_u64(1));
    let mut compactions = 0.0;
    for round in 0..=rounds {
        let client = daemon.client().await;
        if round < rounds {
            let kill = async {
                tokio::time::sleep(Duration::from_millis(rng.random_range(0..700))).await;
                compactions += daemon.metric("histune_compactions_total");
                daemon.kill();
            };

            tokio::join!(work(&client, &steps, usize::MAX), kill);
            daemon.restart();
        } else {
            work(&client, &steps, 1).await;
        }
        let tables = daemon.client().await.tables().await.unwrap();
        let ([changed, loaded, taught], [feedback, changes, loads]) =
            (&tables[..].first_chunk().unwrap(), &steps);
        feedback.check(taught.feedback_count as f64 / REPORTS as f64);
        changes.check((changed.rows - 10_000.0) / ROWS as f64);
        loads.check(loaded.rows - 1000.0);
    }
    assert!(!daemon.log().contains("ERROR"), "{}", daemon.log());
    assert!(compactions > 0.0);
    println!(
        "{rounds} kills; {:?} steps; {compactions} compactions",
        steps.map(|steps| steps.0.get().1)
    );
}
