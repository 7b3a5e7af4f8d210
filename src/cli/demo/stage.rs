//! A throwaway Postgres with a pghoist in front of it.

use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use nix::sys::signal::Signal;
use nix::unistd::{User, geteuid};
use ring::rand::{SystemRandom, generate};
use tempfile::TempDir;

use super::installation::Installation;
use super::measure::Client;
use super::process::Process;

/// The data is thrown away, so none of it need reach the disk safely. The planner keeps its defaults.
const POSTGRES_SETTINGS: &[&str] = &[
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "fsync=off",
    "full_page_writes=off",
    "wal_level=minimal",
    "max_wal_senders=0",
    "shared_buffers=256MB",
];

pub struct Stage {
    pub direct_url: String,
    pub proxy_url: String,
    pub page_url: String,
    // Dropped in this order.
    _proxy: Process,
    _postgres: Process,
    _folder: TempDir,
}

impl Stage {
    /// With `usual_ports`, the proxy takes its default ports if they are free.
    pub async fn start(installation: &Installation, usual_ports: bool) -> Result<Self, String> {
        let folder = tempfile::Builder::new().prefix("pghoist-demo-").tempdir().map_err(|error| {
            format!("cannot make a temporary folder: {error}. Set TMPDIR to one that is writable.")
        })?;
        let random =
            generate::<[u8; 12]>(&SystemRandom::new()).map_err(|_| "the system has no randomness")?;
        let password = BASE64_URL_SAFE_NO_PAD.encode(random.expose());
        let url = |address: &str, database: &str| format!("postgres://app:{password}@{address}/{database}");

        let postgres_port = free_port(0).ok_or("cannot find a free port")?;
        let address = format!("127.0.0.1:{postgres_port}");
        let mut postgres = start_postgres(&installation.bin, folder.path(), &password, postgres_port).await?;
        let maintenance_url = url(&address, "postgres");
        let mut client = postgres.until(async |_| Client::connect(&maintenance_url).await.ok()).await?;
        client.execute("CREATE DATABASE shop").await?;

        let direct_url = url(&address, "shop");
        let port = |usual| free_port(usual).filter(|_| usual_ports).unwrap_or(0).to_string();
        let program =
            std::env::current_exe().map_err(|error| format!("cannot find this program: {error}"))?;
        let mut command = Command::new(program);
        command.args(["--listen", &port(6432), "--admin-listen", &port(9432)]);
        command.env("PGHOIST_UPSTREAM", &direct_url).env("PGHOIST_LOG_FORMAT", "json");
        let mut proxy = Process::spawn(&mut command, folder.path().join("pghoist.log"), Signal::SIGKILL)?;
        let (listen, admin) =
            proxy.until(async |proxy| proxy.output().lines().find_map(announced_addresses)).await?;

        let (proxy_url, page_url) = (url(&listen, "shop"), format!("http://{admin}/"));
        Ok(Self { direct_url, proxy_url, page_url, _proxy: proxy, _postgres: postgres, _folder: folder })
    }
}

fn free_port(wanted: u16) -> Option<u16> {
    Some(TcpListener::bind((Ipv4Addr::LOCALHOST, wanted)).ok()?.local_addr().ok()?.port())
}

fn announced_addresses(log_line: &str) -> Option<(String, String)> {
    let fields: serde_json::Value = serde_json::from_str(log_line).ok()?;
    Some((fields.get("listen")?.as_str()?.into(), fields.get("admin")?.as_str()?.into()))
}

/// Postgres will not run as root. `None` means the present user.
fn postgres_user() -> Result<Option<User>, String> {
    if !geteuid().is_root() {
        return Ok(None);
    }
    let found = ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok().flatten());
    found
        .map(Some)
        .ok_or_else(|| "Postgres will not run as root, and there is no user `postgres` or `nobody`.".into())
}

async fn start_postgres(bin: &Path, folder: &Path, password: &str, port: u16) -> Result<Process, String> {
    let (user, home) = (postgres_user()?, folder.join("postgres"));
    let prepare = || {
        // Whatever the umask, Postgres's user must be able to pass through.
        std::fs::set_permissions(folder, PermissionsExt::from_mode(0o711))?;
        std::fs::create_dir(&home)?;
        std::fs::set_permissions(&home, PermissionsExt::from_mode(0o700))?;
        std::fs::write(home.join("password"), password)?;
        let (uid, gid) = user.as_ref().map(|user| (user.uid.as_raw(), user.gid.as_raw())).unzip();
        chown(home.join("password"), uid, gid).and_then(|()| chown(&home, uid, gid))
    };
    prepare().map_err(|error| format!("cannot write to {}: {error}", folder.display()))?;

    let spawn = |program: &str, arguments: &[String], stop| {
        let mut command = Command::new(bin.join(program));
        command.args(["-D", "data"]).args(arguments).current_dir(&home).env("LC_ALL", "C");
        let Some(user) = &user else {
            return Process::spawn(&mut command, folder.join("postgres.log"), stop);
        };
        Process::spawn(
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw()),
            folder.join("postgres.log"),
            stop,
        )
        .map_err(|why| {
            format!("{why}\nThe user {} must be able to reach it and {}.", user.name, folder.display())
        })
    };
    let options =
        ["--username=app", "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-sync"];
    spawn("initdb", &options.map(String::from), Signal::SIGTERM)?.finish().await?;
    let settings = POSTGRES_SETTINGS.iter().map(|it| format!("--{it}")).chain([format!("--port={port}")]);
    // SIGQUIT stops Postgres at once, whatever it is running.
    spawn("postgres", &Vec::from_iter(settings), Signal::SIGQUIT)
}
