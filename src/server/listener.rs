//! The sockets that clients connect to.

use std::fs::Permissions;
use std::io;
use std::net::SocketAddr;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, UnixListener};

use crate::config::{Config, Listen};
use crate::wire::{Stream, tcp_socket};

/// The kernel caps it. A fleet that restarts at once must not meet a full queue.
const BACKLOG: u32 = 8192;

pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Listener {
    /// A client whose host has vanished is noticed after about `pool.stall_timeout`.
    pub fn bind(address: &Listen, config: &Config) -> io::Result<Self> {
        match address {
            Listen::Tcp(address) => {
                let socket = tcp_socket(*address)?;
                socket.set_reuseaddr(true)?;
                // `[::]` would otherwise take the port for IPv4 too.
                let port = address.port();
                let is_ipv4_twin =
                    |other: &Listen| matches!(other, Listen::Tcp(it) if it.is_ipv4() && it.port() == port);
                if address.is_ipv6() && config.listen.iter().any(is_ipv4_twin) {
                    SockRef::from(&socket).set_only_v6(true)?;
                }
                // Accepted sockets inherit it, which saves each of them the calls.
                let period =
                    (config.pool.stall_timeout / 4).clamp(Duration::from_secs(1), Duration::from_secs(3600));
                let keepalive = TcpKeepalive::new().with_time(period).with_interval(period).with_retries(3);
                SockRef::from(&socket).set_tcp_keepalive(&keepalive)?;
                socket.bind(*address)?;
                socket.listen(BACKLOG).map(Self::Tcp)
            }
            Listen::Unix(path) => {
                remove_if_stale(path);
                let listener = UnixListener::bind(path)?;
                // As with Postgres, the folder's permissions and the login decide who gets in.
                std::fs::set_permissions(path, Permissions::from_mode(0o777))?;
                Ok(Self::Unix(listener, path.clone()))
            }
        }
    }

    pub fn address(&self) -> io::Result<Listen> {
        match self {
            Self::Tcp(listener) => listener.local_addr().map(Listen::Tcp),
            Self::Unix(_, path) => Ok(Listen::Unix(path.clone())),
        }
    }

    pub async fn accept(&self) -> io::Result<(Stream, Option<SocketAddr>)> {
        match self {
            Self::Tcp(listener) => {
                listener.accept().await.map(|(stream, peer)| (Stream::Tcp(stream), Some(peer)))
            }
            Self::Unix(listener, _) => {
                listener.accept().await.map(|(stream, _)| (Stream::Unix(stream), None))
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = std::fs::remove_file(path);
        }
    }
}

/// Removes a socket file that a killed process left behind.
fn remove_if_stale(path: &Path) {
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    let refused = || {
        std::os::unix::net::UnixStream::connect(path)
            .is_err_and(|it| it.kind() == io::ErrorKind::ConnectionRefused)
    };
    if is_socket && refused() {
        let _ = std::fs::remove_file(path);
    }
}
