//! What the planner's figures suggest about a form's time, before it has run.

/// A middling price of one unit of planner cost. Real prices run from a third of it (index probes in a
/// loop) to fifteen times it (scans that feed a hash aggregate), so estimates only ever rule out extremes.
const USUAL_SECONDS_PER_COST: f64 = 1e-6;
const WORST_SECONDS_PER_COST: f64 = 10e-6;
const SCAN_SECONDS_PER_COST: f64 = 5e-6;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Estimate {
    /// The plan's total cost.
    pub cost: f64,
    /// The cost of the scans that run once and to their end: the part of a plan that is seldom wrong.
    pub scan_cost: f64,
    /// Time that cost does not show: parsing, planning and JIT compilation.
    pub setup_seconds: f64,
}

impl Estimate {
    pub fn usual_seconds(&self) -> f64 {
        (self.cost * USUAL_SECONDS_PER_COST + self.setup_seconds).max(1e-6)
    }

    pub fn worst_seconds(&self) -> f64 {
        self.cost * WORST_SECONDS_PER_COST + self.setup_seconds
    }

    /// The time of the scanning that this plan does and `other` does not.
    pub fn extra_scan_seconds(&self, other: &Estimate) -> f64 {
        (self.scan_cost - other.scan_cost).max(0.0) * SCAN_SECONDS_PER_COST
    }
}
