//! Fixtures shared by the integration tests: real Postgres servers, the real binary, a raw client.
//!
//! ```ignore
//! #[path = "../support/mod.rs"]
//! pub mod support;
//!
//! on_each_version!(answers_a_query);
//!
//! async fn answers_a_query(version: Version) {
//!     let database = Postgres::shared(version).new_database().await;
//!     let proxy = Proxy::to(&database).pool_size(1).start().await;
//!     assert_eq!(proxy.raw().await.value("SELECT 1").await, "1");
//! }
//! ```

mod endpoint;
mod install;
mod janitor;
pub mod message;
mod postgres;
mod proxy;
mod raw;
mod reply;
pub mod scram;

use std::time::{Duration, Instant};

pub use endpoint::Endpoint;
pub use install::Version;
pub use janitor::Scratch;
pub use postgres::{Postgres, PostgresBuilder};
pub use proxy::{Proxy, ProxyBuilder};
pub use raw::{Raw, Socket};
pub use reply::{Replies, Reply};

/// How long to wait for something that should happen at once. Generous, for loaded machines.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Turns each `async fn name(version: Version)` into the tests `name::pg15` and `name::pg18`.
#[macro_export]
macro_rules! on_each_version {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[tokio::test]
            async fn pg15() {
                super::$name($crate::support::Version::V15).await
            }

            #[tokio::test]
            async fn pg18() {
                super::$name($crate::support::Version::V18).await
            }
        }
    )+};
}

/// Polls until `holds` does, and fails the test if that takes longer than [`PATIENCE`].
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep((start.elapsed() / 8).clamp(Duration::from_millis(2), Duration::from_millis(200)))
            .await;
    }
}

/// A lower-case identifier that no other test of this run has, for roles and databases.
pub fn unique_name(prefix: &str) -> String {
    use std::sync::atomic::{AtomicU32, Ordering};
    static NEXT: AtomicU32 = AtomicU32::new(1);
    format!("{prefix}_{}", NEXT.fetch_add(1, Ordering::Relaxed))
}
