//! A client that sends exactly the bytes it is given.

use std::collections::BTreeMap;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use super::{Endpoint, PATIENCE, Replies, Reply, message, scram};

pub trait Socket: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Socket for T {}

/// One connection. A server that stays silent for [`PATIENCE`] fails the test.
pub struct Raw {
    socket: Box<dyn Socket>,
    endpoint: Endpoint,
    received: Vec<u8>,
    consumed: usize,
    /// The protocol version to ask for.
    pub protocol: u32,
    /// The server's certificate, for SCRAM to bind to.
    pub bind_to: Option<Vec<u8>>,
    /// All that the server sent during login.
    pub greeting: Replies,
    /// The latest value of each ParameterStatus.
    pub parameters: BTreeMap<String, String>,
}

impl Raw {
    pub fn over(socket: Box<dyn Socket>, endpoint: &Endpoint) -> Self {
        Self {
            socket,
            endpoint: endpoint.clone(),
            received: Vec::new(),
            consumed: 0,
            protocol: message::PROTOCOL_3_0,
            bind_to: None,
            greeting: Replies::default(),
            parameters: BTreeMap::new(),
        }
    }

    /// Sends the startup packet and answers the server up to its first ReadyForQuery or error.
    pub async fn log_in(&mut self, parameters: &[(&str, &str)]) -> Result<(), Reply> {
        let Endpoint { user, database, .. } = &self.endpoint;
        let identity = [("user", user.as_str()), ("database", database.as_str())];
        self.send(message::startup(self.protocol, &[&identity, parameters].concat())).await;
        self.authenticate().await
    }

    /// The part of [`Self::log_in`] that follows the startup packet.
    pub async fn authenticate(&mut self) -> Result<(), Reply> {
        let password = self.endpoint.password.clone();
        let exchange = scram::Exchange::new(self.bind_to.as_deref());
        let mut signature = String::new();
        loop {
            let reply = self.next().await;
            self.greeting.0.push(reply.clone());
            let answer = match (reply.tag, reply.body.as_slice()) {
                (b'E', _) => return Err(reply),
                (b'Z', _) => return Ok(()),
                (b'R', [0, 0, 0, 3]) => format!("{password}\0").into_bytes(),
                (b'R', [0, 0, 0, 10, ..]) => {
                    let (mechanism, first) = (exchange.mechanism().as_bytes(), exchange.first());
                    [mechanism, b"\0", &(first.len() as u32).to_be_bytes(), first.as_bytes()].concat()
                }
                (b'R', [0, 0, 0, 11, challenge @ ..]) => {
                    let last;
                    (last, signature) = exchange.last(&password, str::from_utf8(challenge).unwrap());
                    last.into_bytes()
                }
                (b'R', [0, 0, 0, 12, proof @ ..]) => {
                    assert_eq!(proof, signature.as_bytes(), "the server's SCRAM signature");
                    continue;
                }
                (b'R', [0, 0, 0, 0]) | (b'S' | b'K' | b'N' | b'v', _) => continue,
                _ => panic!("unexpected during login: {reply:?}"),
            };
            self.send(message::frame(b'p', &answer)).await;
        }
    }

    /// Writes the bytes. If the server has gone, the next read shows it.
    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        let write = async {
            self.socket.write_all(bytes.as_ref()).await?;
            self.socket.flush().await
        };
        let _ = timeout(PATIENCE, write).await.expect("the server stopped reading");
    }

    /// The next message, or `None` once the connection has ended. Safe to cancel.
    pub async fn try_next(&mut self) -> Option<Reply> {
        loop {
            if let &[tag, a, b, c, d, ref rest @ ..] = &self.received[self.consumed..]
                && let Some(body) = rest.get(..u32::from_be_bytes([a, b, c, d]) as usize - 4)
            {
                let reply = Reply { tag, body: body.to_vec() };
                self.consumed += 5 + body.len();
                if tag == b'S' {
                    let [name, value] = reply.strings().try_into().unwrap();
                    self.parameters.insert(name, value);
                }
                return Some(reply);
            }
            self.received.drain(..std::mem::take(&mut self.consumed));
            self.received.reserve(16 * 1024);
            let read = timeout(PATIENCE, self.socket.read_buf(&mut self.received)).await;
            if matches!(read.expect("the server stayed silent"), Ok(0) | Err(_)) {
                return None;
            }
        }
    }

    pub async fn next(&mut self) -> Reply {
        self.try_next().await.expect("the server closed the connection")
    }

    /// Messages up to and with the first that has this tag, or else up to the connection's end.
    pub async fn until(&mut self, tag: u8) -> Replies {
        let mut replies = Vec::new();
        while replies.last().is_none_or(|last: &Reply| last.tag != tag) {
            let Some(reply) = self.try_next().await else { break };
            replies.push(reply);
        }
        Replies(replies)
    }

    pub async fn until_ready(&mut self) -> Replies {
        self.until(b'Z').await
    }

    pub async fn until_closed(&mut self) -> Replies {
        self.until(0).await
    }

    /// Sends the messages and a Sync, and reads up to the next ReadyForQuery.
    pub async fn sync(&mut self, messages: &[Vec<u8>]) -> Replies {
        self.send([messages.concat(), message::sync()].concat()).await;
        self.until_ready().await
    }

    /// A simple query, which may fail.
    pub async fn query(&mut self, sql: impl AsRef<[u8]>) -> Replies {
        self.send(message::query(sql)).await;
        self.until_ready().await
    }

    /// A simple query that must succeed.
    pub async fn execute(&mut self, sql: &str) -> Replies {
        let replies = self.query(sql).await;
        assert!(replies.error().is_none() && replies.status().is_some(), "{sql:.300} gave {replies:?}");
        replies
    }

    /// The only row of a simple query, as [`Replies::rows`] prints it.
    pub async fn value(&mut self, sql: &str) -> String {
        self.execute(sql).await.value()
    }

    /// The body of BackendKeyData.
    pub fn cancel_key(&self) -> Vec<u8> {
        self.greeting.tagged(b'K').next().expect("BackendKeyData").body.clone()
    }

    /// Gives up the socket, on which nothing may be left unread.
    pub fn into_socket(self) -> Box<dyn Socket> {
        assert_eq!(self.consumed, self.received.len());
        self.socket
    }
}

impl Endpoint {
    /// Sends a CancelRequest and, as libpq does, waits for the server to close its connection.
    pub async fn cancel(&self, key: &[u8]) {
        let mut raw = Raw::over(self.socket().await, self);
        raw.send(message::cancel_request(key)).await;
        assert_eq!(raw.until_closed().await.tags(), "", "a cancel request gets no answer");
    }
}
