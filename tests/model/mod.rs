//! Random scripts, run in three worlds and under faults, and compared with a model of the manual.

mod cutter;
mod generate;
mod outcome;
mod render;
mod rules;
mod runner;
mod script;
mod shrink;
mod tables;
mod world;

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::time::Instant;

use futures_util::FutureExt;
use rand::SeedableRng;
use rand::rngs::StdRng;

use self::runner::{Trial, run_round};
use self::script::{Fault, count_steps};
use self::world::{Kind, World};

/// The tables are read once for this many scripts.
const ROUND: usize = 2000;
/// One script in this many has a fault.
const FAULT_EVERY: usize = 5;

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// In all. Each world gets a third.
    pub scripts: usize,
    pub seed: u64,
    /// With none, the run stops at its first failure. Otherwise it goes on, and shrinks this many
    /// in each world.
    pub keep_going: Option<usize>,
}

/// Runs `plan` on the `txhost` command at `program`, prints what happens, and counts the failures.
pub async fn run(program: &Path, plan: Plan) -> usize {
    let (mut random, mut failures) = (StdRng::seed_from_u64(plan.seed), 0);
    for kind in [Kind::Direct, Kind::Pooler, Kind::Replica] {
        if failures == 0 || plan.keep_going.is_some() {
            let running =
                async { run_in(&World::start(program, kind).await, plan, &mut random).await };
            // A panic has printed its message, and counts as a failure.
            failures += AssertUnwindSafe(running).catch_unwind().await.unwrap_or(1);
        }
    }
    failures
}

async fn run_in(world: &World, plan: Plan, random: &mut StdRng) -> usize {
    let (started, share) = (Instant::now(), plan.scripts.div_ceil(3));
    let (mut counts, mut failures, mut done) = (BTreeMap::<_, BTreeMap<_, usize>>::new(), 0, 0);
    let mut host_panic = None;
    while done < share && ((failures == 0 && host_panic.is_none()) || plan.keep_going.is_some()) {
        let round = done..share.min(done + ROUND);
        done = round.end;
        let scripts = round.map(|index| generate::script(random, index % FAULT_EVERY == 0));
        let mut trials = run_round(world, scripts.collect()).await;
        for trial in &trials {
            *counts
                .entry(fault_label(trial))
                .or_default()
                .entry(trial.outcome.answer.label())
                .or_default() += 1;
        }
        trials.retain(|trial| !trial.is_allowed());
        trials.sort_by_key(|trial| count_steps(&trial.script.steps));
        for trial in trials {
            failures += 1;
            if failures <= plan.keep_going.unwrap_or(1) {
                println!(
                    "\nthe model does not allow this:\n{}\n",
                    shrink::shrink(world, trial).await
                );
            }
        }
        // A long run's log is cut short, so the check at the host's end is not enough.
        let log = world.host.log();
        host_panic =
            host_panic.or(log.find("\nthread '").map(|start| format!("{:.500}", &log[start..])));
    }
    println!("{:?}: {done} scripts in {:.0?}, {failures} failed", world.kind, started.elapsed());
    for (fault, answers) in counts {
        println!("  {fault}: {} {answers:?}", answers.values().sum::<usize>());
    }
    if let Some(message) = host_panic {
        panic!("the host panicked:{message}");
    }
    failures
}

fn fault_label(trial: &Trial) -> &'static str {
    match trial.script.fault {
        None => "no fault",
        Some(_) if !trial.struck => "over before its fault",
        Some(Fault::Cut(cut)) if cut.towards_server => "request cut",
        Some(Fault::Cut(_)) => "reply cut",
        Some(Fault::HangUp { .. }) => "hang-up",
        Some(Fault::Deadline) => "deadline",
    }
}
