//! The socket to one server, with or without TLS.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use bytes::BytesMut;
use pgwire::messages::startup::SslRequest;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream, lookup_host};

use crate::config::Host;
use crate::tls::Connector;
use crate::wire::{Stream, put_message, tcp_socket};

#[derive(Clone)]
pub(super) enum Place {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Place {
    /// Asks the resolver each time, so that a name follows a failover.
    pub async fn resolve(host: &Host) -> io::Result<Vec<Self>> {
        Ok(match host {
            Host::Unix(path) => vec![Self::Unix(path.clone())],
            Host::Tcp { address: Some(address), port, .. } => vec![Self::Tcp((*address, *port).into())],
            Host::Tcp { name, port, .. } => {
                lookup_host((name.as_str(), *port)).await?.map(Self::Tcp).collect()
            }
        })
    }
}

/// Enough to reach the same server in the same way again, as a cancel request must.
#[derive(Clone)]
pub(super) struct Route {
    pub host: Host,
    pub place: Place,
    pub tls: Option<Connector>,
    pub stall_timeout: Duration,
}

impl Route {
    pub async fn open(&mut self) -> io::Result<Stream> {
        let socket = self.connect().await?;
        self.secure(socket, false).await
    }

    pub async fn connect(&self) -> io::Result<Stream> {
        match &self.place {
            Place::Unix(path) => UnixStream::connect(path).await.map(Stream::Unix),
            Place::Tcp(address) => {
                let socket = tcp_socket(*address)?.connect(*address).await?;
                notice_stalls(&socket, self.stall_timeout)?;
                Ok(Stream::Tcp(socket))
            }
        }
    }

    /// Starts TLS if the route has it. If it is `optional` and the server has none, the route drops it.
    pub async fn secure(&mut self, stream: Stream, optional: bool) -> io::Result<Stream> {
        let (mut socket, connector, name) = match (stream, &self.tls, &self.host) {
            (Stream::Tcp(socket), Some(connector), Host::Tcp { name, .. }) => (socket, connector, name),
            (stream, ..) => return Ok(stream),
        };
        if !connector.is_direct() && !request_tls(&mut socket).await? {
            if !optional {
                return Err(io::Error::other("the server does not support TLS, which sslmode requires"));
            }
            self.tls = None;
            return Ok(Stream::Tcp(socket));
        }
        match connector.connect(name, socket).await {
            Ok(secured) => Ok(Stream::Tls(Box::new(secured.into()))),
            Err(error) => Err(io::Error::other(format!("the TLS handshake failed: {error}"))),
        }
    }
}

/// Reads exactly one byte: whatever follows it goes to the handshake, and is never taken for a reply.
async fn request_tls(socket: &mut TcpStream) -> io::Result<bool> {
    let mut request = BytesMut::new();
    put_message(&mut request, &SslRequest::new());
    socket.write_all(&request).await?;
    match socket.read_u8().await? {
        b'S' => Ok(true),
        b'N' => Ok(false),
        // Anyone on the path could have written an error's text, so it is not read.
        _ => {
            Err(io::Error::other("the server answered the request for TLS with an error, or is not Postgres"))
        }
    }
}

/// Has the kernel end a connection whose peer has been silent for about `limit`.
fn notice_stalls(socket: &TcpStream, limit: Duration) -> io::Result<()> {
    // Linux takes whole seconds, up to 32767.
    let part = |divisor: u32| (limit / divisor).clamp(Duration::from_secs(1), Duration::from_secs(7200));
    let socket = SockRef::from(socket);
    socket
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(part(2)).with_interval(part(6)).with_retries(3))?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(limit.min(Duration::from_secs(24 * 60 * 60))))?;
    Ok(())
}
