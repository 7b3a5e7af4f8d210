//! One statement shape on one pool, and the bounded cache of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};

use super::advice::{Habits, Insert};
use super::contract::{Caller, Execution};
use super::glance::Glance;
use super::tags::{self, Tags};
use super::variant::Variants;
use crate::pool::Pool;
use crate::sql::{Fingerprint, ShapeId, Verb};

/// Each shape takes at least this much of the cache, which so bounds both their number and their bytes.
const BYTES_PER_SHAPE: u64 = 4096;
/// Even a cache for a few shapes has room for the largest.
const LEAST_BYTES: u64 = 16 << 20;
/// Lists below this length are all counted alike.
const SHORT_LIST: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    pub id: ShapeId,
    pool: u64,
    names: u64,
    /// The binary logarithm of the longest list's length, or 0 when that is short.
    pub list_magnitude: u8,
    pub has_big_list: bool,
}

impl Key {
    pub fn new(caller: &Caller, fingerprint: &Fingerprint, big_list: usize) -> Key {
        let length = fingerprint.longest_list;
        Key {
            id: fingerprint.shape,
            pool: caller.pool.id(),
            names: caller.settings.names_fingerprint(),
            list_magnitude: if length < SHORT_LIST { 0 } else { length.ilog2() as u8 },
            has_big_list: length >= big_list,
        }
    }
}

pub struct Shape {
    pub key: Key,
    pub database: Box<str>,
    pub user: Box<str>,
    pub verb: Verb,
    pub glance: Glance,
    /// `None` when a glance shows that no rule can apply.
    pub variants: Option<Box<Mutex<Variants>>>,
    pub executions: AtomicU64,
    timed: AtomicU64,
    nanoseconds: AtomicU64,
    pub last_rows: AtomicU64,
    pub tags: Mutex<Tags>,
    /// For an INSERT of one row.
    pub insert: Option<Box<Insert>>,
    pub habits: Habits,
}

impl Shape {
    pub fn new(key: Key, pool: &Pool, verb: Verb, glance: Glance, sql: &[u8]) -> Shape {
        let is_one_row = verb == Verb::Insert && !glance.text.contains('…');
        Shape {
            key,
            database: pool.database().into(),
            user: pool.user().into(),
            verb,
            variants: (glance.is_worth_parsing || key.has_big_list && verb != Verb::Insert)
                .then(Box::default),
            executions: 0.into(),
            timed: 0.into(),
            nanoseconds: 0.into(),
            last_rows: 0.into(),
            tags: Mutex::new(tags::read(sql)),
            insert: is_one_row.then(|| Insert::read(&glance.text)).flatten().map(Box::new),
            habits: Habits::default(),
            glance,
        }
    }

    pub fn record(&self, execution: &Execution) {
        self.executions.fetch_add(1, Relaxed);
        self.last_rows.store(execution.rows, Relaxed);
        if let Some(elapsed) = execution.elapsed {
            self.timed.fetch_add(1, Relaxed);
            self.nanoseconds.fetch_add(elapsed.as_nanos() as u64, Relaxed);
        }
    }

    pub fn total_time(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Relaxed))
    }

    pub fn mean_time(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Relaxed) / self.timed.load(Relaxed).max(1))
    }

    /// Whether running it in a loop is likely to be work that one statement could do.
    pub fn is_row_at_a_time(&self) -> bool {
        match self.verb {
            Verb::Select => self.glance.has_where && self.key.list_magnitude == 0,
            Verb::Update => self.glance.has_where && self.last_rows.load(Relaxed) <= 1,
            _ => self.insert.is_some(),
        }
    }

    pub fn retag(&self, sql: &[u8]) {
        let tags = tags::read(sql);
        if !tags.is_empty() {
            *self.tags.lock() = tags;
        }
    }

    fn bytes(&self) -> u64 {
        // An INSERT's text is held again as its columns, and may be in a piece of advice.
        let text = self.glance.text.len() * if self.insert.is_some() { 8 } else { 1 };
        (size_of::<Shape>() + text + self.variants.as_ref().map_or(0, |it| it.lock().bytes())) as u64
    }
}

#[derive(Clone)]
struct ByShare;

impl Weighter<Key, (Arc<Shape>, u64)> for ByShare {
    fn weight(&self, _: &Key, (_, share): &(Arc<Shape>, u64)) -> u64 {
        *share
    }
}

/// Evicts by CLOCK-Pro, so a flood of shapes that come once does not push out those in use.
pub struct Shapes {
    cache: Cache<Key, (Arc<Shape>, u64), ByShare, foldhash::fast::RandomState>,
    least_share: AtomicU64,
}

impl Shapes {
    pub fn new(max_shapes: usize) -> Shapes {
        let (share, capacity) = budget(max_shapes);
        let mut options = OptionsBuilder::new();
        options.shards(1).hot_allocation(0.75).estimated_items_capacity(max_shapes).weight_capacity(capacity);
        let cache = match options.build() {
            Ok(options) => {
                Cache::with_options(options, ByShare, Default::default(), DefaultLifecycle::default())
            }
            Err(_) => {
                Cache::with(max_shapes, capacity, ByShare, Default::default(), DefaultLifecycle::default())
            }
        };
        Shapes { cache, least_share: share.into() }
    }

    pub fn resize(&self, max_shapes: usize) {
        let (share, capacity) = budget(max_shapes);
        if self.least_share.swap(share, Relaxed) != share {
            self.cache.clear();
        }
        self.cache.set_capacity(capacity);
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Shape>> {
        self.cache.get(key).map(|(shape, _)| shape)
    }

    /// Does not count as a use, or one execution would pass for two and earn the shape a lasting place.
    pub fn peek(&self, key: &Key) -> Option<Arc<Shape>> {
        self.cache.peek(key).map(|(shape, _)| shape)
    }

    pub fn add(&self, shape: Shape) -> Arc<Shape> {
        let shape = Arc::new(shape);
        self.cache.insert(shape.key, self.weighed(&shape));
        shape
    }

    /// Call it when a shape has grown.
    pub fn reweigh(&self, shape: &Arc<Shape>) {
        // A shape that was evicted meanwhile stays out.
        let _ = self.cache.replace(shape.key, self.weighed(shape), true);
    }

    fn weighed(&self, shape: &Arc<Shape>) -> (Arc<Shape>, u64) {
        (shape.clone(), shape.bytes().max(self.least_share.load(Relaxed)))
    }

    pub fn clear(&self) {
        self.cache.clear();
    }

    pub fn count(&self) -> usize {
        self.cache.len()
    }

    pub fn all(&self) -> impl Iterator<Item = Arc<Shape>> {
        self.cache.iter().map(|(_, (shape, _))| shape)
    }
}

/// The least share of one shape, and the capacity.
fn budget(max_shapes: usize) -> (u64, u64) {
    let shapes = max_shapes.max(1) as u64;
    let share = BYTES_PER_SHAPE.max(LEAST_BYTES / shapes);
    (share, share.saturating_mul(shapes))
}
