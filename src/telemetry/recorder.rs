//! The Prometheus recorder.

use std::time::Duration;

use metrics::{describe_gauge, gauge};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use super::Readings;

/// From a point read to a report.
const SECONDS_BUCKETS: &[f64] = &[
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
    30.0,
];

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Renders what the installed recorder holds.
#[derive(Clone)]
pub struct Metrics(PrometheusHandle);

impl Metrics {
    /// Call it before anything declares a metric: a handle made earlier records nothing.
    pub fn install() -> Result<Self, String> {
        let cannot = |error: &dyn std::fmt::Display| format!("cannot set up metrics: {error}");
        let handle = PrometheusBuilder::new()
            .set_buckets(SECONDS_BUCKETS)
            .and_then(PrometheusBuilder::install_recorder)
            .map_err(|error| cannot(&error))?;
        describe_gauge!("pghoist_build_info", "Always 1; the label holds the version.");
        gauge!("pghoist_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);

        // Histograms keep every sample until drained, so they would grow for as long as no one scrapes.
        let drained = handle.clone();
        std::thread::Builder::new()
            .name("metrics".into())
            .spawn(move || {
                loop {
                    std::thread::sleep(UPKEEP_INTERVAL);
                    drained.run_upkeep();
                }
            })
            .map_err(|error| cannot(&error))?;
        Ok(Self(handle))
    }

    pub fn readings(&self) -> Readings {
        Readings::of(&self.0.render())
    }

    /// The Prometheus text format.
    pub fn render(&self) -> String {
        self.0.run_upkeep();
        // The `metrics` crate's counters are integers, so a sum of seconds is recorded as a gauge that only rises.
        self.0.render().replace("_seconds_total gauge\n", "_seconds_total counter\n")
    }
}
