//! Finds the machine's Postgres binaries.

use std::path::{Path, PathBuf};
use std::process::Command;

/// Folders that hold one installation for each version, and how those are named.
const VERSIONED: &[(&str, &str)] = &[
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/usr/local", "pgsql"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
    ("/Applications/Postgres.app/Contents/Versions", ""),
];

pub struct Installation {
    pub bin: PathBuf,
    /// Such as `15.18`.
    pub version: String,
}

/// The one in `chosen`, or else the first on `PATH`, or else the newest in the usual places.
pub fn find(chosen: Option<&Path>) -> Result<Installation, String> {
    if let Some(bin) = chosen {
        return examine(bin)
            .ok_or_else(|| format!("{} holds no initdb and postgres that run.", bin.display()));
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    let major =
        |it: &Installation| it.version.split(|c: char| !c.is_ascii_digit()).next()?.parse::<u32>().ok();
    std::env::split_paths(&path)
        .find_map(|bin| examine(&bin))
        .or_else(|| usual_places().filter_map(|bin| examine(&bin)).max_by_key(major))
        .ok_or_else(|| {
            "the demo needs Postgres's server programs, and found none.\n\
             Install them (apt install postgresql, dnf install postgresql-server or brew install postgresql),\n\
             or name their folder with --postgres-bin."
                .into()
        })
}

fn usual_places() -> impl Iterator<Item = PathBuf> {
    VERSIONED.iter().flat_map(|(parent, prefix)| {
        let entries = std::fs::read_dir(parent).into_iter().flatten().flatten();
        entries
            .filter(move |it| it.file_name().to_string_lossy().starts_with(prefix))
            .map(|it| it.path().join("bin"))
    })
}

fn examine(bin: &Path) -> Option<Installation> {
    let bin = std::path::absolute(bin).ok().filter(|bin| bin.join("initdb").is_file())?;
    // It prints "postgres (PostgreSQL) 15.18 (Debian …)".
    let output = Command::new(bin.join("postgres")).arg("--version").output().ok()?;
    let version = String::from_utf8_lossy(&output.stdout).split_whitespace().nth(2)?.to_owned();
    Some(Installation { bin, version })
}
