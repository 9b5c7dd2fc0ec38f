//! Starts no more of a component's invocations than the CPU has time for.
//!
//! Large instances that only take turns on the CPU crowd each other out of its caches, and each
//! needs its memory. So there is one lane for each core, and an invocation needs a lane to start.
//! It keeps the lane through a short wait, such as for a nearby database, as a core loses less by
//! idling than by changing instances. It leaves the lane to the next one if the wait is long, if
//! the cores have lately idled too much, or if the caches are crowded already.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, SemaphorePermit};
use tokio::time::Instant;

use crate::runtime::Yields;

/// An invocation that has computed for this long holds up no others, as it may never end.
const MAX_COUNTED_TIME: Duration = Duration::from_millis(200);
const SHORT_WAIT: Duration = Duration::from_millis(4);
/// For each second of computing, cores may idle this long in short waits.
const IDLE_SHARE: f64 = 0.25;
const MAX_IDLE_CREDIT: Duration = Duration::from_millis(20);
/// With this many invocations for each core, no instance is in a cache when its turn comes.
const CROWD: usize = 4;

pub(super) struct Pacer {
    lanes: Semaphore,
    cores: Mutex<Cores>,
    /// Rung when an invocation stops computing.
    paused: Notify,
}

/// What the component's invocations are doing with the cores.
struct Cores {
    count: usize,
    running: usize,
    computing: usize,
    waiting_in_lane: usize,
    /// The seconds that cores may still idle. It is correct as of `counted`.
    idle_credit: f64,
    counted: Instant,
}

#[derive(Clone, Copy, PartialEq)]
enum Activity {
    /// It is on a core, or has yielded and wants one again.
    Computing,
    WaitingInLane,
    Uncounted,
}

/// An invocation that the pacer has let start.
pub(super) struct Turn<'a> {
    pacer: &'a Pacer,
    lane: Option<SemaphorePermit<'a>>,
    activity: Activity,
    computed: Duration,
}

impl Pacer {
    pub fn new() -> Self {
        let count = tokio::runtime::Handle::current().metrics().num_workers();
        let counted = Instant::now();
        let cores = Cores {
            count,
            running: 0,
            computing: 0,
            waiting_in_lane: 0,
            idle_credit: 0.0,
            counted,
        };
        Self { lanes: Semaphore::new(count), cores: Mutex::new(cores), paused: Notify::new() }
    }

    pub async fn turn(&self) -> Turn<'_> {
        let lane = self.lanes.acquire().await.ok();
        loop {
            // Those who have left their lanes go first. This returns once the core has run all
            // that was ready, and has polled for I/O.
            tokio::task::yield_now().await;
            let paused = self.paused.notified();
            if self.cores.lock().take_one() {
                let activity = Activity::Computing;
                return Turn { pacer: self, lane, activity, computed: Duration::ZERO };
            }
            paused.await;
        }
    }
}

impl Cores {
    fn take_one(&mut self) -> bool {
        let is_free = self.computing < self.count;
        if is_free {
            self.running += 1;
            self.change(Activity::Uncounted, Activity::Computing);
        }
        is_free
    }

    fn may_idle(&self) -> bool {
        self.idle_credit > 0.0 && self.running < CROWD * self.count
    }

    fn change(&mut self, old: Activity, new: Activity) {
        let busy = self.computing.min(self.count);
        let idle = self.waiting_in_lane.min(self.count - busy);
        let since = std::mem::replace(&mut self.counted, Instant::now());
        let earned =
            (self.counted - since).as_secs_f64() * (busy as f64 * IDLE_SHARE - idle as f64);
        self.idle_credit = (self.idle_credit + earned).min(MAX_IDLE_CREDIT.as_secs_f64());

        self.counter(old).into_iter().for_each(|count| *count -= 1);
        self.counter(new).into_iter().for_each(|count| *count += 1);
    }

    fn counter(&mut self, activity: Activity) -> Option<&mut usize> {
        match activity {
            Activity::Computing => Some(&mut self.computing),
            Activity::WaitingInLane => Some(&mut self.waiting_in_lane),
            Activity::Uncounted => None,
        }
    }
}

impl Turn<'_> {
    /// Runs an attempt, and tells the pacer when the attempt needs the CPU.
    pub async fn run<T>(
        mut self,
        yields: Yields,
        mut attempt: Pin<&mut impl Future<Output = T>>,
    ) -> T {
        let mut wait_is_long = pin!(tokio::time::sleep(SHORT_WAIT));
        poll_fn(|cx| {
            if self.activity == Activity::WaitingInLane && wait_is_long.is_elapsed() {
                self.lane = None;
            }
            self.set(Activity::Computing);
            let started = Instant::now();
            let polled = attempt.as_mut().poll(cx);
            self.computed += started.elapsed();
            if polled.is_ready() || yields.take() {
                return polled;
            }
            let keeps_lane = self.lane.is_some() && self.pacer.cores.lock().may_idle() && {
                wait_is_long.as_mut().reset(Instant::now() + SHORT_WAIT);
                wait_is_long.as_mut().poll(cx).is_pending()
            };
            self.set(if keeps_lane { Activity::WaitingInLane } else { Activity::Uncounted });
            polled
        })
        .await
    }

    fn set(&mut self, activity: Activity) {
        let new = if self.computed < MAX_COUNTED_TIME { activity } else { Activity::Uncounted };
        let old = std::mem::replace(&mut self.activity, new);
        self.pacer.cores.lock().change(old, new);
        if new == Activity::Uncounted {
            self.lane = None;
        }
        if old == Activity::Computing && new != old {
            self.pacer.paused.notify_waiters();
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.set(Activity::Uncounted);
        self.pacer.cores.lock().running -= 1;
    }
}
