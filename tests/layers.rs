//! Imports point down the table in docs/architecture.md.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Each module with its row, from the top.
fn layers() -> Vec<(String, usize)> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let cells = page.lines().filter(|line| line.starts_with("| `")).filter_map(|line| line.split('|').nth(1));
    let modules = |(row, cell): (usize, &str)| -> Vec<_> {
        cell.split('`').skip(1).step_by(2).map(|name| (name.to_owned(), row)).collect()
    };
    cells.enumerate().flat_map(modules).collect()
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn sources(path: PathBuf) -> Vec<PathBuf> {
    match path.is_dir() {
        true => entries(&path).flat_map(sources).collect(),
        false => Vec::from_iter(path.extension().is_some_and(|it| it == "rs").then_some(path)),
    }
}

#[test]
fn the_table_lists_every_module() {
    let folders = entries(&root().join("src")).filter(|path| path.is_dir());
    let mut found: Vec<_> =
        folders.map(|path| path.file_name().unwrap().to_str().unwrap().to_owned()).collect();
    let mut listed: Vec<_> = layers().into_iter().map(|(name, _)| name).collect();
    found.sort();
    listed.sort();
    assert_eq!(found, listed);
}

#[test]
fn imports_point_down() {
    let layers = layers();
    for (module, row) in &layers {
        for file in sources(root().join("src").join(module)) {
            let text = fs::read_to_string(&file).unwrap();
            assert!(!text.contains("crate::{"), "{} hides its imports in a group", file.display());
            for (upper, _) in layers.iter().filter(|(_, other)| other < row) {
                assert!(!text.contains(&format!("crate::{upper}")), "{} imports {upper}", file.display());
            }
        }
    }
}
