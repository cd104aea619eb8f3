//! Stores and exports of earlier formats, and of later ones.

use std::path::Path;

use tempfile::TempDir;

use crate::fixtures::{self, Format};
use crate::harness::{ANY_PORTS, Daemon, damage, histune, refusal, with_tables};

#[test]
fn the_stores_and_exports_of_every_format_open() {
    for format in fixtures::formats() {
        let folder = tempfile::tempdir().unwrap();
        format.unpack("store", folder.path());
        let (stored, imported) = (Daemon::start_in(folder, &[]), Daemon::start());
        imported.run(&["import", format.file("export.gz").to_str().unwrap()]);
        for daemon in [&stored, &imported] {
            format.check(daemon);
            format.check_retry(daemon);
        }
        stored.run(&["tune"]);
        stored.run(&["rollback", "orders", "1"]);
        assert_ne!(
            stored.json(&["estimate", "SELECT * FROM orders WHERE mystery(note, 1)"])["rows"],
            77.0
        );
    }
}

#[test]
fn a_store_of_a_newer_format_is_refused_untouched() {
    let mut daemon = with_tables(Daemon::start());
    daemon.kill();
    daemon.write("histune-data/FORMAT", "999\n");
    let stored = || std::fs::read(daemon.folder.path().join("histune-data/sled/db")).unwrap();
    let before = stored();
    assert!(
        refusal(histune(daemon.folder.path()).arg("serve").args(ANY_PORTS).output().unwrap())
            .contains("its format is \"999\"")
    );
    assert!(stored() == before);
}

fn first_store() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    Format::first().unpack("store", folder.path());
    folder
}

/// The format of a data directory, and what it holds.
fn contents(folder: &Path) -> String {
    let data = folder.join("histune-data");
    let names = data.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
    names.sort();
    std::fs::read_to_string(data.join("FORMAT")).unwrap() + &names.join(" ")
}

#[test]
fn an_upgrade_happens_once_and_keeps_the_history() {
    let mut daemon = Daemon::start_in(first_store(), &[]);
    daemon.crash();
    assert_eq!(daemon.log().matches("upgrading the store").count(), 1);
    assert_eq!(contents(daemon.folder.path()), "2\nCOMMITS FORMAT sled");
    Format::first().check(&daemon);
    let history = daemon.run(&["history", "blind"]);
    assert!(history.contains("declared") && history.contains("tuned"), "{history}");
    daemon.run(&["rollback", "blind", "1"]);
    assert_eq!(daemon.json(&["estimate", "SELECT * FROM blind WHERE x < 50"])["rows"], 200.0);
}

#[test]
fn an_upgrade_that_cannot_write_leaves_the_old_store() {
    let folder = first_store();
    // A file where the copy should go stops it, as a failing disk would.
    let obstacle = folder.path().join("histune-data/sled.upgraded");
    std::fs::write(&obstacle, "").unwrap();
    refusal(histune(folder.path()).arg("serve").args(ANY_PORTS).output().unwrap());
    std::fs::remove_file(obstacle).unwrap();
    assert_eq!(contents(folder.path()), "1\nCOMMITS FORMAT sled");
    Format::first().check(&Daemon::start_in(folder, &[]));
}

#[test]
fn damage_in_an_old_store_costs_no_more_than_it_did() {
    let folder = first_store();
    damage(folder.path(), "blind", b'm', 1);
    damage(folder.path(), "few", b'j', 1);
    damage(folder.path(), "grouped", b'p', usize::MAX);
    let daemon = Daemon::start_in(folder, &[]);
    let rows = |sql| daemon.json(&["estimate", sql])["rows"].clone();
    assert_eq!(rows("SELECT * FROM blind WHERE mystery(x, 1)"), 90.0);
    assert_eq!(rows("SELECT * FROM few"), 75.0);
    assert_eq!(rows("SELECT * FROM sampled"), 4000.0);
    assert!(refusal(daemon.attempt(&["estimate", "SELECT * FROM grouped"])).contains("is damaged"));
}
