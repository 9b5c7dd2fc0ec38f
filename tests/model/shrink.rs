//! Makes a failing script as short as it can be and still fail.

use super::runner::{Trial, run_round};
use super::script::*;
use super::world::World;

pub async fn shrink(world: &World, mut failure: Trial) -> Trial {
    loop {
        let mut candidates = simpler_scripts(&failure.script);
        candidates.sort_by_key(|script| count_steps(&script.steps));
        let mut found = None;
        for some in candidates.chunks(8) {
            let mut trials = run_round(world, some.iter().flat_map(tries).collect()).await;
            trials.sort_by_key(|trial| count_steps(&trial.script.steps));
            found = trials.into_iter().find(|trial| !trial.is_allowed());
            if found.is_some() {
                break;
            }
        }
        match found {
            Some(simpler) => failure = simpler,
            None => return failure,
        }
    }
}

/// A failure may depend on timing, and a shorter script needs its cut at an earlier message.
fn tries(script: &Script) -> Vec<Script> {
    let faults = match script.fault {
        Some(Fault::Cut(cut)) => (cut.message.saturating_sub(9)..=cut.message)
            .map(|message| Some(Fault::Cut(Cut { message, ..cut })))
            .collect(),
        Some(Fault::HangUp { .. }) => {
            (1..12).map(|tenths| Some(Fault::HangUp { percent: 10 * tenths })).collect()
        }
        fault => vec![fault; 3],
    };
    faults.into_iter().map(|fault| Script { fault, ..script.clone() }).collect()
}

fn simpler_scripts(script: &Script) -> Vec<Script> {
    let mut simpler: Vec<_> = simpler_steps(&script.steps, true)
        .into_iter()
        .map(|steps| Script { steps, ..script.clone() })
        .collect();
    if script.fault.is_some() {
        simpler.push(Script { fault: None, ..script.clone() });
    }
    if let Some(Fault::Cut(cut @ Cut { from_commit: 2.., .. })) = script.fault {
        let fault = Some(Fault::Cut(Cut { from_commit: cut.from_commit - 1, ..cut }));
        simpler.push(Script { fault, ..script.clone() });
    }
    if script.status != 200 {
        simpler.push(Script { status: 200, ..script.clone() });
    }
    simpler
}

fn simpler_steps(steps: &[Step], may_unwrap: bool) -> Vec<Vec<Step>> {
    let mut simpler = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        let mut replace =
            |with: &[Step]| simpler.push([&steps[..index], with, &steps[index + 1..]].concat());
        replace(&[]);
        if let (Op::Block(_, inner), true) = (&step.op, may_unwrap) {
            replace(inner);
        }
        for op in simpler_ops(&step.op) {
            replace(&[Step { on: step.on, op }]);
        }
    }
    simpler
}

fn simpler_ops(op: &Op) -> Vec<Op> {
    match op {
        Op::Block(block, steps) => {
            // The model knows the order of joined and dropped steps only as the generator nests them.
            let may_unwrap = !matches!(block, Block::Join | Block::Drop { .. });
            simpler_steps(steps, may_unwrap)
                .into_iter()
                .map(|steps| Op::Block(*block, steps))
                .collect()
        }
        Op::Copy(writes, flaw) if writes.len() > 1 => {
            writes.iter().map(|write| Op::Copy(vec![*write], *flaw)).collect()
        }
        Op::Many { writes, bad_parameter } if writes.len() > 1 => writes
            .iter()
            .map(|write| Op::Many { writes: vec![*write], bad_parameter: *bad_parameter })
            .collect(),
        _ => Vec::new(),
    }
}
