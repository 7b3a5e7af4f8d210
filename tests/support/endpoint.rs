//! Where and as whom to connect.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::net::{TcpStream, UnixStream};

use super::{Raw, Reply, Socket};

/// One user's way into one database, of Postgres or of the proxy.
#[derive(Clone, Debug)]
pub struct Endpoint {
    /// A host name, an address, or the directory of a Unix socket.
    pub host: String,
    pub port: u16,
    pub user: String,
    pub password: String,
    pub database: String,
}

impl Endpoint {
    pub fn as_user(&self, user: &str, password: &str) -> Self {
        Self { user: user.into(), password: password.into(), ..self.clone() }
    }

    pub fn in_database(&self, database: &str) -> Self {
        Self { database: database.into(), ..self.clone() }
    }

    pub fn at(&self, host: &str, port: u16) -> Self {
        Self { host: host.into(), port, ..self.clone() }
    }

    pub fn url(&self) -> String {
        let escape = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string().replace("%5F", "_");
        let password =
            if self.password.is_empty() { String::new() } else { format!(":{}", escape(&self.password)) };
        let host = if self.host.starts_with('/') { escape(&self.host) } else { self.host.clone() };
        format!("postgres://{}{password}@{host}:{}/{}", escape(&self.user), self.port, escape(&self.database))
    }

    /// A driver's connection.
    pub async fn connect(&self) -> tokio_postgres::Client {
        let (client, connection) = tokio_postgres::connect(&self.url(), tokio_postgres::NoTls)
            .await
            .unwrap_or_else(|error| panic!("cannot connect to {}: {error:?}", self.url()));
        tokio::spawn(connection);
        client
    }

    /// A logged-in raw connection.
    pub async fn raw(&self) -> Raw {
        self.raw_with(&[]).await
    }

    /// The same, with more startup parameters.
    pub async fn raw_with(&self, parameters: &[(&str, &str)]) -> Raw {
        self.try_raw(parameters)
            .await
            .unwrap_or_else(|error| panic!("cannot log in to {}: {error:?}", self.url()))
    }

    /// Logs in, or returns the ErrorResponse that refused it.
    pub async fn try_raw(&self, parameters: &[(&str, &str)]) -> Result<Raw, Reply> {
        let mut raw = Raw::over(self.socket().await, self);
        raw.log_in(parameters).await?;
        Ok(raw)
    }

    /// A connection on which nothing has been said yet.
    pub async fn socket(&self) -> Box<dyn Socket> {
        if self.host.starts_with('/') {
            return Box::new(
                UnixStream::connect(format!("{}/.s.PGSQL.{}", self.host, self.port)).await.unwrap(),
            );
        }
        let stream = TcpStream::connect((self.host.as_str(), self.port)).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Box::new(stream)
    }

    /// Runs statements that must succeed, on a connection of their own.
    pub async fn execute(&self, sql: &str) {
        self.raw().await.execute(sql).await;
    }

    /// The one value that a query gives, on a connection of its own.
    pub async fn value(&self, sql: &str) -> String {
        self.raw().await.value(sql).await
    }
}
