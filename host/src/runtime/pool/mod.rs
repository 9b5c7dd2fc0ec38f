//! The instances of one host: how many there are, their memory together, and the idle ones.
//!
//! Each instance has a [`Place`], which counts towards `max_concurrent` and `max_memory` until the
//! instance is dropped. Idle instances give way to whoever needs their room.
//!
//! Memory is counted as it is used, not as it might be. So that instances cannot all wait for each
//! other's memory, one starts or grows only while there is room for it to reach its own limit. The
//! last one that did so can then always finish, unless it waits for a row lock that another holds.
//! So when growth has waited for long, one instance after another may use that reserve.

mod events;
mod memory_limit;
mod place;
mod trim;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use http::HeaderMap;
use parking_lot::Mutex;
use tokio::sync::Notify;
use txhost_session::Context;

pub(super) use self::events::Dropped;
pub(crate) use self::events::Event;
use self::events::Made;
pub(super) use self::memory_limit::MemoryLimit;
pub(super) use self::place::Place;
use self::trim::Footprint;
pub(crate) use self::trim::trim_slots;
pub(super) use self::trim::{MAX_RESIDENT_BYTES, MAX_WARM_SLOTS};
use super::{App, Guest};

/// An idle instance is dropped after this long, which frees the memory that a burst of load took.
const MAX_IDLE_TIME: Duration = Duration::from_secs(60);

pub(crate) struct InstancePool {
    max_instances: usize,
    state: Mutex<State>,
    /// Rung when an instance is dropped or becomes idle.
    freed: Notify,
    /// Those who wait for a place hold this in turn.
    line: tokio::sync::Mutex<()>,
    /// Those who wait for the reserve hold this in turn.
    reserve_line: tokio::sync::Mutex<()>,
    has_reported_wait: AtomicBool,
}

#[derive(Default)]
struct State {
    max_bytes: usize,
    instances: usize,
    bytes: usize,
    /// How many invocations wait for a place.
    waiting: usize,
    /// How many instances wait to grow.
    growing: usize,
    /// Longest idle first.
    idle: VecDeque<IdleInstance>,
    /// The most that has been in use since `trim_slots` last looked.
    peak: Footprint,
    events: BTreeMap<(Arc<str>, Event), u64>,
}

struct IdleInstance {
    guest: Box<Guest>,
    tenant: Option<Arc<str>>,
    since: Instant,
}

/// What the pool holds at one moment, for the metrics.
pub(crate) struct PoolUse {
    pub busy: usize,
    pub idle: usize,
    pub bytes: usize,
    pub max_bytes: usize,
    /// How often each thing has happened to each component's instances.
    pub events: BTreeMap<(Arc<str>, Event), u64>,
}

/// An idle instance, or room for a new one.
pub(crate) struct Placed(Result<Box<Guest>, Place>);

impl Placed {
    /// `trace` holds the headers to add to the guest's outbound calls.
    pub fn start(self, context: Context, trace: HeaderMap) -> Box<Guest> {
        match self.0 {
            Ok(mut kept) => {
                kept.start_invocation(context, trace);
                kept
            }
            Err(place) => Box::new(Guest::new(place, context, trace)),
        }
    }
}

impl InstancePool {
    pub fn new(max_instances: usize, max_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            max_instances,
            state: Mutex::new(State { max_bytes, ..State::default() }),
            freed: Notify::new(),
            line: tokio::sync::Mutex::default(),
            reserve_line: tokio::sync::Mutex::default(),
            has_reported_wait: AtomicBool::new(false),
        })
    }

    /// An instance that has served only this app and tenant, or else room for a new one. A replay
    /// always gets a new one. `None` if the caller must use [`Self::wait_for_place`].
    pub fn place(self: &Arc<Self>, app: &Arc<App>, wish: Wish<'_>) -> Option<Placed> {
        self.try_place(app, wish, false)
    }

    /// As `place`, first come first served.
    pub async fn wait_for_place(self: &Arc<Self>, app: &Arc<App>, wish: Wish<'_>) -> Placed {
        let _counted = Waiting::new(self, |state| &mut state.waiting);
        let _first = self.line.lock().await;
        self.wait_until(|| self.try_place(app, wish, true)).await
    }

    fn try_place(
        self: &Arc<Self>,
        app: &Arc<App>,
        wish: Wish<'_>,
        is_first: bool,
    ) -> Option<Placed> {
        let may_reuse = app.config.reuse > 1 && !wish.is_replay;
        let fits = |idle: &IdleInstance| {
            Arc::ptr_eq(&idle.guest.place.app, app) && idle.tenant.as_deref() == wish.tenant
        };
        loop {
            let mut state = self.state.lock();
            if state.waiting > 0 && !is_first {
                return None;
            }
            if let Some(index) = may_reuse.then(|| state.idle.iter().rposition(fits)).flatten() {
                if state.has_room(app, state.idle[index].guest.place.bytes.load(Relaxed)) {
                    return state.idle.remove(index).map(|idle| Placed(Ok(idle.guest)));
                }
            } else if state.instances < self.max_instances && state.has_room(app, 0) {
                state.instances += 1;
                state.charge(0, app.loaded.bytes);
                state.count(app, Event::Made(Made::of(app, wish)));
                return Some(Placed(Err(Place::new(app.clone(), Arc::downgrade(self)))));
            }
            let oldest = state.idle.pop_front()?;
            drop(state);
            oldest.end(Dropped::Evicted);
        }
    }

    async fn wait_until<T>(&self, mut attempt: impl FnMut() -> Option<T>) -> T {
        loop {
            let freed = self.freed.notified();
            if let Some(done) = attempt() {
                return done;
            }
            let max_memory = bytesize::ByteSize(self.state.lock().max_bytes as u64);
            if self.state.lock().instances < self.max_instances
                && !self.has_reported_wait.swap(true, Relaxed)
            {
                tracing::warn!(%max_memory, "invocations wait, as their instances fill max_memory");
            }
            freed.await;
        }
    }

    /// Keeps an instance for another invocation.
    pub fn put(&self, guest: Box<Guest>, tenant: Option<Arc<str>>) {
        guest.place.has_reserve.store(false, Relaxed);
        let mut state = self.state.lock();
        state.count(&guest.place.app, Event::Kept);
        state.idle.push_back(IdleInstance { guest, tenant, since: Instant::now() });
        self.freed.notify_waiters();
    }

    /// Takes on a new config, whose apps none of the idle instances belong to.
    pub fn reconfigure(&self, max_bytes: usize) {
        self.state.lock().max_bytes = max_bytes;
        self.drop_idle(Duration::ZERO, Dropped::Replaced);
        self.freed.notify_waiters();
    }

    fn drop_idle(&self, for_at_least: Duration, reason: Dropped) {
        let oldest =
            || self.state.lock().idle.pop_front_if(|idle| idle.since.elapsed() >= for_at_least);
        std::iter::from_fn(oldest).for_each(|idle| idle.end(reason));
    }

    pub fn usage(&self) -> PoolUse {
        let state = self.state.lock();
        let (idle, events) = (state.idle.len(), state.events.clone());
        let State { instances, bytes, max_bytes, .. } = *state;
        PoolUse { busy: instances - idle, idle, bytes, max_bytes, events }
    }
}

/// What an invocation asks of its instance.
#[derive(Clone, Copy)]
pub(crate) struct Wish<'a> {
    pub tenant: Option<&'a str>,
    pub is_replay: bool,
}

impl State {
    /// Whether an instance that has `held` bytes could grow to its limit.
    fn has_room(&self, app: &App, held: usize) -> bool {
        let others = self.bytes - held;
        others == 0 || others + app.config.memory <= self.max_bytes
    }

    /// Counts an instance's memory as `bytes` in place of `held`.
    fn charge(&mut self, held: usize, bytes: usize) {
        self.bytes = self.bytes - held + bytes;
        self.peak = self.peak.max(Footprint { instances: self.instances, largest: bytes });
    }

    fn count(&mut self, app: &App, event: Event) {
        *self.events.entry((app.name.clone(), event)).or_default() += 1;
    }
}

impl IdleInstance {
    fn end(self, reason: Dropped) {
        self.guest.place.set_reason(reason);
    }
}

/// Counts its holder among those who wait, for a place or to grow.
struct Waiting<'a>(&'a InstancePool, fn(&mut State) -> &mut usize);

impl<'a> Waiting<'a> {
    fn new(pool: &'a InstancePool, count: fn(&mut State) -> &mut usize) -> Self {
        *count(&mut pool.state.lock()) += 1;
        Self(pool, count)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        *self.1(&mut self.0.state.lock()) -= 1;
    }
}
