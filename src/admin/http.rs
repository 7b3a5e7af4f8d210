//! HTTP/1, bounded in connections, bytes and time.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::{Admin, routes};

const MAX_CONNECTIONS: usize = 64;
/// Room for the cookies of every other site on localhost.
const MAX_HEAD_BYTES: usize = 64 * 1024;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) async fn serve(listener: TcpListener, admin: Arc<Admin>) {
    let mut open: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let socket = match listener.accept().await {
            Ok((socket, _)) => socket,
            Err(error) => {
                tracing::warn!(%error, "cannot accept an admin connection");
                sleep(Duration::from_secs(1)).await;
                continue;
            }
        };
        open.retain(|exchange| !exchange.is_finished());
        // Dropping the oldest, rather than refusing the newest, keeps silent connections from failing a probe.
        if open.len() == MAX_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        open.push_back(tokio::spawn(exchange(socket, admin.clone())));
    }
}

/// One request and its response. No body is ever read.
async fn exchange(socket: TcpStream, admin: Arc<Admin>) {
    let service = service_fn(|request: hyper::Request<_>| {
        let (admin, (head, _)) = (admin.clone(), request.into_parts());
        async move { Ok::<_, Infallible>(routes::respond(&admin, &head).await) }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(socket), service);
    if let Ok(Err(error)) = timeout(EXCHANGE_TIMEOUT, connection).await {
        tracing::debug!(%error, "an admin request failed");
    }
}
