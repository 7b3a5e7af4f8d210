//! Reads metrics back, so that the page and Prometheus cannot disagree.

use std::collections::BTreeMap;

/// Every metric at one moment, without the buckets of histograms.
pub struct Readings(Vec<String>);

impl Readings {
    pub(super) fn of(page: &str) -> Self {
        let is_wanted = |line: &&str| !line.starts_with('#') && !line.contains("_bucket{");
        Self(page.lines().filter(is_wanted).map(String::from).collect())
    }

    /// Over all label values.
    pub fn sum(&self, name: &str) -> f64 {
        self.series(name).fold(0.0, |sum, (_, value)| sum + value)
    }

    /// For a metric with one label.
    pub fn by_label(&self, name: &str) -> BTreeMap<&str, f64> {
        self.series(name).filter_map(|(labels, value)| Some((labels.split('"').nth(1)?, value))).collect()
    }

    fn series(&self, name: &str) -> impl Iterator<Item = (&str, f64)> {
        self.0.iter().filter_map(move |line| {
            let (labels, value) = line.strip_prefix(name)?.rsplit_once(' ')?;
            (labels.is_empty() || labels.starts_with('{')).then_some((labels, value.parse().ok()?))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_does_not_match_the_longer_names_that_it_begins() {
        let readings =
            Readings::of("# HELP a x 1\na{state=\"idle\"} 2\na{state=\"in use\"} 0.5\na_limit 9\n");
        assert_eq!((readings.sum("a"), readings.sum("a_limit"), readings.sum("b")), (2.5, 9.0, 0.0));
        assert_eq!(readings.by_label("a"), BTreeMap::from([("idle", 2.0), ("in use", 0.5)]));
    }
}
