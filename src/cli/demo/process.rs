//! A child process that does not outlive its owner.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const POLL_INTERVAL: Duration = Duration::from_millis(50);
const START_TIMEOUT: Duration = Duration::from_secs(120);

pub struct Process {
    child: Child,
    name: String,
    log: PathBuf,
    stop: Signal,
}

impl Process {
    /// Starts `command` with its output in the file `log`. Dropping it sends `stop` and waits.
    pub fn spawn(command: &mut Command, log: PathBuf, stop: Signal) -> Result<Self, String> {
        let name = command.get_program().to_string_lossy().into_owned();
        // PGDATA, PGHOIST_MODE and the like are meant for the user's own servers.
        for (variable, _) in std::env::vars_os().filter(|(it, _)| it.as_encoded_bytes().starts_with(b"PG")) {
            if !command.get_envs().any(|(set, _)| set == variable) {
                command.env_remove(variable);
            }
        }
        // In a group of its own it misses the terminal's Ctrl-C, so things stop in our order.
        let child = File::create(&log)
            .and_then(|log| {
                command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).process_group(0).spawn()
            })
            .map_err(|error| format!("cannot run {name}: {error}"))?;
        Ok(Self { child, name, log, stop })
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Waits for a successful exit.
    pub async fn finish(mut self) -> Result<(), String> {
        loop {
            match self.child.try_wait() {
                Ok(None) => tokio::time::sleep(POLL_INTERVAL).await,
                Ok(Some(status)) if status.success() => return Ok(()),
                _ => return Err(self.failure()),
            }
        }
    }

    /// Waits until `probe` finds the process ready.
    pub async fn until<T>(&mut self, probe: impl AsyncFn(&Self) -> Option<T>) -> Result<T, String> {
        let start = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) && start.elapsed() < START_TIMEOUT {
            if let Some(found) = probe(self).await {
                return Ok(found);
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Err(self.failure())
    }

    fn failure(&self) -> String {
        format!("{} failed. It said:\n{}", self.name, self.output().trim())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Once it has been waited for, its id may be someone else's.
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = kill(Pid::from_raw(self.child.id().cast_signed()), self.stop);
            let _ = self.child.wait();
        }
    }
}
