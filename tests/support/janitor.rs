//! Makes sure that no process and no file outlives the test binary, even a killed one.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Waits for its standard input to close, which happens however the test binary ends. Each file in
/// `running` is named after a process and holds the signal that ends it.
const SWEEP: &str = r#"
read -r _
cd "$1/running" || exit
for pid in *; do kill -s "$(cat "$pid")" "$pid"; kill -s CONT "$pid"; done
for pid in *; do
    tries=0
    while [ "$tries" -lt 100 ] && ps -o stat= -p "$pid" | grep -qv Z; do sleep 0.05; tries=$((tries + 1)); done
done
cd / && rm -rf "$1"
"#;

struct Janitor {
    root: PathBuf,
    _sweeper: Child,
}

static JANITOR: LazyLock<Janitor> = LazyLock::new(|| {
    let root = tempfile::Builder::new().prefix("pghoist-test-").tempdir().unwrap().keep();
    // Postgres may run as another user.
    fs::set_permissions(&root, fs::Permissions::from_mode(0o755)).unwrap();
    fs::create_dir(root.join("running")).unwrap();
    let sweeper = Command::new("sh")
        .args(["-c", SWEEP, "sweep"])
        .arg(&root)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0)
        .spawn()
        .unwrap();
    Janitor { root, _sweeper: sweeper }
});

/// A directory that is removed when dropped, or else when the test binary ends.
pub struct Scratch(PathBuf);

impl Scratch {
    pub fn create() -> Self {
        let path = JANITOR.root.join(super::unique_name("dir"));
        fs::create_dir(&path).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        Self(path)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Writes a file and returns its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.0.join(name);
        fs::write(&path, contents).unwrap();
        path.display().to_string()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// A child process that is ended when dropped, or else when the test binary ends.
pub(super) struct Watched {
    child: Child,
    ender: Signal,
}

impl Watched {
    pub fn spawn(command: &mut Command, ender: Signal) -> Self {
        // In a group of its own, so that Ctrl-C leaves the orderly ending to the sweeper.
        let child = command
            .stdin(Stdio::null())
            .process_group(0)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let watched = Self { child, ender };
        fs::write(watched.record(), ender.as_str().trim_start_matches("SIG")).unwrap();
        watched
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&mut self, signal: Signal) {
        if self.exit_status().is_none() {
            kill(Pid::from_raw(self.id() as i32), signal).unwrap();
        }
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        let status = self.child.try_wait().unwrap();
        if status.is_some() {
            let _ = fs::remove_file(self.record());
        }
        status
    }

    fn record(&self) -> PathBuf {
        JANITOR.root.join("running").join(self.id().to_string())
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.signal(self.ender);
        let _ = self.child.wait();
        let _ = fs::remove_file(self.record());
    }
}
