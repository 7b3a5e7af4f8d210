//! Takes forms out of use.

use std::hash::BuildHasher;
use std::num::NonZeroUsize;

use lru::LruCache;
use parking_lot::Mutex;

use super::Governor;
use super::metrics::Retirement;
use super::shape::Shape;
use super::variant::Variant;
use crate::rewrite::Form;

const REMEMBERED: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// Forms that erred or differed. They stay retired for every user and variant of their shape, and outlast its
/// place in the cache.
pub struct Convictions(Mutex<LruCache<u64, String>>);

impl Default for Convictions {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(REMEMBERED)))
    }
}

fn key(shape: &Shape, form: &Form) -> u64 {
    foldhash::quality::FixedState::default().hash_one((shape.key.id, &shape.database, &form.name))
}

/// Returns whether it was in use until now.
fn withdraw(variant: &Variant, entrant: usize, why: &str) -> bool {
    let mut record = variant.record.lock();
    let was_live = record.forms[entrant].retired.is_none();
    if was_live {
        record.forms[entrant].retired = Some(why.to_owned());
        record.contest.withdraw(entrant);
    }
    was_live
}

impl Governor {
    pub(super) fn retire(
        &self,
        shape: &Shape,
        variant: &Variant,
        entrant: usize,
        reason: Retirement,
        why: String,
    ) {
        let Some(form) = variant.form(entrant).filter(|_| withdraw(variant, entrant, &why)) else { return };
        tracing::warn!(shape = %shape.key.id, database = ?shape.database, form = form.name, reason = reason.label(), why, "retired a form");
        self.metrics.retired(&form.rules, reason);
        if reason != Retirement::Refused {
            self.convictions.0.lock().put(key(shape, form), why);
        }
    }

    pub(super) fn apply_retirements(&self, shape: &Shape, variant: &Variant) {
        for (index, form) in variant.forms().iter().enumerate() {
            let why = self.convictions.0.lock().get(&key(shape, form)).cloned();
            if let Some(why) = why {
                withdraw(variant, index + 1, &why);
            }
        }
    }
}
