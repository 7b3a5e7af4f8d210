//! Structured logs on standard error.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::config::{LogConfig, LogFormat, LogLevel};

/// The installed subscriber, whose level can follow a reload.
pub struct Logs(reload::Handle<Targets, Registry>);

impl Logs {
    pub fn install(config: &LogConfig) -> Result<Self, String> {
        let (filter, handle) = reload::Layer::new(targets(config.level));
        // Without this, a closed standard error would turn every log line into a panic.
        let lines = fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
        let lines = match config.format {
            LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
            LogFormat::Text => lines
                .with_ansi(std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
                .boxed(),
        };
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(filter).with(lines))
            .map_err(|error| format!("cannot set up logging: {error}"))?;
        std::panic::set_hook(Box::new(|panic| {
            // The message may quote a client's statement, so it shows only when asked for.
            tracing::error!(at = panic.location().map(tracing::field::display), "internal error");
            tracing::debug!(%panic, "internal error");
        }));
        Ok(Self(handle))
    }

    pub fn set_level(&self, level: LogLevel) {
        // Fails only once the subscriber is gone, when there is nothing left to filter.
        let _ = self.0.reload(targets(level));
    }
}

/// Libraries stay at warnings: their debug output can hold SQL text.
fn targets(level: LogLevel) -> Targets {
    let level = match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    Targets::new().with_default(level.min(LevelFilter::WARN)).with_target(env!("CARGO_CRATE_NAME"), level)
}
