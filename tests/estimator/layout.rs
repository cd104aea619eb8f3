//! The map of the code in `docs/architecture.md` is true.

use std::path::Path;

fn source(path: &Path) -> String {
    match path.read_dir() {
        Ok(entries) => entries.map(|entry| source(&entry.unwrap().path())).collect(),
        Err(_) => std::fs::read_to_string(path).unwrap(),
    }
}

#[test]
fn each_folder_uses_only_those_above_it() {
    let map = std::fs::read_to_string("docs/architecture.md").unwrap();
    let table = map.lines().skip_while(|line| !line.starts_with("| `types`"));
    let folders: Vec<_> = table.map_while(|row| row.split('`').nth(1)).collect();
    let is_folder = |entry: &std::fs::DirEntry| entry.path().is_dir();
    assert_eq!(
        folders.len(),
        Path::new("src").read_dir().unwrap().flatten().filter(is_folder).count()
    );
    for (at, folder) in folders.iter().enumerate() {
        let text = source(&Path::new("src").join(folder));
        for below in &folders[at + 1..] {
            let is_used =
                ["::", ";"].iter().any(|end| text.contains(&format!("crate::{below}{end}")));
            assert!(!is_used, "{folder} uses {below}");
        }
    }
}
