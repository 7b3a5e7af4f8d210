//! Finds the Postgres binaries, and makes data directories from a cached template.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::{env, fs};

use nix::unistd::{User, geteuid};

use super::{Scratch, scram};

pub(super) const SUPERUSER: &str = "app";
pub(super) const PASSWORD: &str = "secret";

/// A major version of Postgres that the tests run against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Version {
    V15,
    V18,
}

impl Version {
    pub const ALL: [Self; 2] = [Self::V15, Self::V18];

    pub fn major(self) -> u32 {
        match self {
            Self::V15 => 15,
            Self::V18 => 18,
        }
    }

    /// The path of one of this version's programs, such as `psql`.
    pub fn program(self, name: &str) -> PathBuf {
        let major = self.major();
        let variable = format!("PGHOIST_TEST_PG{major}");
        let places = match env::var_os(&variable) {
            Some(directory) => vec![directory.into()],
            None => vec![
                setup_cache().join(format!("pg{major}/bin")),
                format!("/usr/lib/postgresql/{major}/bin").into(),
                format!("/usr/pgsql-{major}/bin").into(),
                format!("/opt/homebrew/opt/postgresql@{major}/bin").into(),
            ],
        };
        let found = places.iter().find(|directory| directory.join("initdb").exists());
        found.map(|directory| directory.join(name)).unwrap_or_else(|| {
            panic!("Postgres {major} is not in {places:?}: run scripts/setup, or set {variable}")
        })
    }

    /// A server program, to be run by a user that Postgres accepts.
    pub(super) fn command(self, name: &str) -> Command {
        let mut command = Command::new(self.program(name));
        command.current_dir("/").env("LC_ALL", "C");
        if let Some(user) = stand_in_for_root() {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }

    /// Fills `data` with a fresh cluster.
    pub(super) fn new_cluster(self, data: &Path) {
        static TEMPLATES: [OnceLock<PathBuf>; 2] = [const { OnceLock::new() }; 2];
        copy_tree(TEMPLATES[self as usize].get_or_init(|| self.template()), data);
    }

    fn template(self) -> PathBuf {
        let build = run(self.command("postgres").arg("--version"));
        let key = xxhash_rust::xxh3::xxh3_64(format!("{build}{:?}", self.program("postgres")).as_bytes());
        let cache = Path::new(env!("CARGO_TARGET_TMPDIR"));
        let template = cache.join(format!("postgres-{}-{key:016x}", self.major()));
        if !template.exists() {
            // The cache may lie where the server's user cannot go, so the cluster is made elsewhere.
            let scratch = Scratch::create();
            hand_to_server(scratch.path());
            let data = scratch.path().join("data");
            self.initdb(&data);
            fs::create_dir_all(cache).unwrap();
            let staging = tempfile::tempdir_in(cache).unwrap();
            copy_tree(&data, &staging.path().join("data"));
            // Losing this race to another test binary is as good as winning it.
            let _ = fs::rename(staging.path().join("data"), &template);
        }
        template
    }

    fn initdb(self, data: &Path) {
        let options =
            ["--no-sync", "--encoding=UTF8", "--locale=C", "--wal-segsize=4", "--username", SUPERUSER];
        run(self.command("initdb").args(options).arg(data));
        let mut single = self.command("postgres");
        single.args(["--single", "-F", "-c", "exit_on_error=on", "-D"]).arg(data).arg("postgres");
        let mut child =
            single.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let statement = format!("ALTER ROLE {SUPERUSER} PASSWORD '{}'\n", scram::cheap_verifier(PASSWORD));
        child.stdin.take().unwrap().write_all(statement.as_bytes()).unwrap();
        assert!(child.wait().unwrap().success(), "cannot set the superuser's password");
    }
}

/// Where `scripts/setup` installs things.
fn setup_cache() -> PathBuf {
    let variable = |name| env::var_os(name).map(PathBuf::from);
    variable("PGHOIST_TEST_CACHE").unwrap_or_else(|| {
        let own = variable("XDG_CACHE_HOME").or(variable("HOME").map(|home| home.join(".cache")));
        own.filter(|_| !geteuid().is_root()).unwrap_or("/var/cache".into()).join("pghoist")
    })
}

/// Postgres refuses to run as root.
fn stand_in_for_root() -> Option<User> {
    geteuid().is_root().then(|| User::from_name("nobody").unwrap().expect("a user called nobody"))
}

/// Gives a tree to the user that the server runs as.
pub(super) fn hand_to_server(path: &Path) {
    if let Some(user) = stand_in_for_root() {
        run(Command::new("chown").arg("-R").arg(format!("{}:{}", user.uid, user.gid)).arg(path));
    }
}

pub(super) fn copy_tree(from: &Path, to: &Path) {
    run(Command::new("cp").arg("-Rp").arg(from).arg(to));
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}
