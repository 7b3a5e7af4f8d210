//! The sessions' metrics.

use metrics::{Counter, Gauge, Histogram, counter, gauge, histogram};
use metrics::{describe_counter, describe_gauge, describe_histogram};

use super::pins::Pins;

pub struct Metrics {
    pub clients: Gauge,
    pub cancels: Counter,
    pub statements: Counter,
    pub transactions: Counter,
    pub statement_duration: Histogram,
    pub refused_full: Counter,
    pub refused_draining: Counter,
    pinned: Gauge,
    pins: Vec<(Pins, Counter)>,
}

impl Metrics {
    pub fn new() -> Self {
        describe_gauge!("pghoist_clients", "Clients that are logged in.");
        describe_gauge!("pghoist_clients_pinned", "Clients that keep a backend between transactions.");
        describe_counter!("pghoist_pins_total", "Times that a client began to keep its backend, by reason.");
        describe_counter!("pghoist_cancels_total", "Cancel requests that named a client.");
        describe_counter!(
            "pghoist_clients_refused_total",
            "Connections turned away before login, by reason."
        );
        describe_counter!("pghoist_statements_total", "Queries and portal executions answered.");
        describe_counter!("pghoist_transactions_total", "Transactions ended, implicit ones included.");
        describe_histogram!("pghoist_statement_duration_seconds", "From sending a statement to its end.");
        let pin_counter = |(name, pin): (&str, Pins)| {
            (pin, counter!("pghoist_pins_total", "reason" => name.to_lowercase()))
        };
        Self {
            clients: gauge!("pghoist_clients"),
            cancels: counter!("pghoist_cancels_total"),
            statements: counter!("pghoist_statements_total"),
            transactions: counter!("pghoist_transactions_total"),
            statement_duration: histogram!("pghoist_statement_duration_seconds"),
            refused_full: counter!("pghoist_clients_refused_total", "reason" => "max_clients"),
            refused_draining: counter!("pghoist_clients_refused_total", "reason" => "draining"),
            pinned: gauge!("pghoist_clients_pinned"),
            pins: Pins::all().iter_names().map(pin_counter).collect(),
        }
    }

    /// One client's pins have changed.
    pub fn repin(&self, before: Pins, after: Pins) {
        for (_, counter) in self.pins.iter().filter(|(pin, _)| (after - before).contains(*pin)) {
            counter.increment(1);
        }
        self.pinned.increment(f64::from(i8::from(before.is_empty()) - i8::from(after.is_empty())));
    }
}
