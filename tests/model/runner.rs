//! Runs a round of scripts side by side, and has the model judge each.

use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use super::outcome::{Answer, Outcome};
use super::render::Renderer;
use super::rules::{self, Conditions};
use super::script::{Fault, Script};
use super::tables::base_number;
use super::world::{DEADLINE, Kind, Lane, Track, World};

/// The host waits this long for an attempt's rollbacks, and does not replay if they take longer.
const SLOW: Duration = Duration::from_millis(500);
/// Only keeps a failure from hanging.
const PATIENCE: Duration = Duration::from_secs(150);

/// One run of a script.
pub struct Trial {
    pub script: Script,
    pub outcome: Outcome,
    /// Whether its fault came before its end.
    pub struck: bool,
    conditions: Conditions,
    world: Kind,
    base: i64,
    body: String,
}

impl Trial {
    pub fn is_allowed(&self) -> bool {
        rules::allows(&self.script, self.conditions, &self.outcome)
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "world:   {:?}\nfault:   {:?}", self.world, self.script.fault)?;
        writeln!(f, "script:  {}", Renderer { base: 0, suffix: "" }.script(&self.script))?;
        writeln!(f, "answer:  {}\ngot:     {:?}", self.body, self.outcome)?;
        write!(f, "allowed: {:?}, among others", rules::example(&self.script, self.conditions))
    }
}

pub async fn run_round(world: &World, mut scripts: Vec<Script>) -> Vec<Trial> {
    scripts.reverse();
    let waiting = Mutex::new(scripts);
    let take = |track| {
        let mut waiting = waiting.lock().unwrap();
        let position = waiting.iter().rposition(|script| Track::of(script.fault) == track)?;
        Some(waiting.remove(position))
    };
    let lanes = world.lanes.iter().enumerate().map(async |(index, lane)| {
        let (mut trials, mut usual) = (Vec::new(), Duration::from_millis(20));
        while let Some(script) = take(lane.track) {
            trials.push(run(world, index, lane, script, &mut usual).await);
        }
        trials
    });
    let mut trials: Vec<_> = join_all(lanes).await.into_iter().flatten().collect();
    let mut rows = world.tables.take().await;
    for trial in &mut trials {
        trial.outcome.rows = rows.remove(&trial.base).unwrap_or_default();
    }
    trials
}

/// `usual` is how long the lane's last script without a fault took.
async fn run(
    world: &World,
    index: usize,
    lane: &Lane,
    script: Script,
    usual: &mut Duration,
) -> Trial {
    static RUNS: AtomicI64 = AtomicI64::new(1);
    let base = base_number(RUNS.fetch_add(1, Relaxed), index);
    let request = Renderer { base, suffix: &lane.suffix }.script(&script);
    let (mut cutter, mut patience) = (None, PATIENCE);
    match script.fault {
        Some(Fault::Cut(cut)) => {
            cutter = lane
                .behind_pooler
                .as_ref()
                .filter(|_| cut.behind_pooler)
                .or(lane.after_host.as_ref());
            cutter.unwrap().arm(cut);
        }
        Some(Fault::HangUp { percent }) => patience = *usual * percent / 100,
        _ => {}
    }

    let (path, started) = (format!("/script{}", lane.suffix), Instant::now());
    let reply = tokio::time::timeout(patience, world.host.try_send("POST", &path, &request)).await;
    let took = started.elapsed();
    if script.fault.is_none() {
        *usual = took;
    }
    let (answer, token, body) = match reply {
        Ok(Ok(reply)) => (Answer::of(&reply), reply.headers.contains_key("txhost-lsn"), reply.text),
        Ok(Err(error)) => (Answer::Broken(format!("{error:#}")), false, String::new()),
        Err(_) if patience < PATIENCE => (Answer::HungUp, false, String::new()),
        Err(_) => (Answer::Broken("no answer came".into()), false, String::new()),
    };
    let was_cut = cutter.is_some_and(|cutter| cutter.disarm());
    let interrupted =
        answer == Answer::HungUp || (lane.track == Track::Deadline && took >= DEADLINE);
    let conditions = Conditions {
        has_replica: world.kind == Kind::Replica,
        has_pooler: world.kind == Kind::Pooler,
        // The cut of the lane's last script may have left a dead connection in the pool.
        losses: u32::from(cutter.is_some()) + u32::from(was_cut),
        interrupted,
        slow: took >= SLOW,
    };
    let outcome = Outcome { answer, token, rows: Vec::new() };
    Trial {
        script,
        outcome,
        struck: was_cut || interrupted,
        conditions,
        world: world.kind,
        base,
        body,
    }
}
