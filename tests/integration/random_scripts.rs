//! Random nested scripts leave the rows that a small model of the rules predicts.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::app::*;

fn random_steps(random: &mut StdRng, depth: u32, next_id: &mut i32) -> Vec<Value> {
    let step = |random: &mut StdRng, next_id: &mut i32| {
        *next_id += 1;
        match random.random_range(0..if depth == 0 { 13 } else { 21 }) {
            0..=5 => insert(*next_id),
            6..=7 => queue(*next_id),
            8 => sql("select 1 / 0"),
            9 => op("fail"),
            10..=12 => op(["commit", "rollback", "close"].choose(random).unwrap()),
            13..=15 => block("savepoint", random_steps(random, depth - 1, next_id)),
            16..=17 => atomic(
                ["commit", "rollback", "append", "raise"].choose(random).unwrap(),
                random_steps(random, depth - 1, next_id),
            ),
            18 => block("new-context", random_steps(random, depth - 1, next_id)),
            // A join of one step catches that step's error.
            _ => block("join", &random_steps(random, depth - 1, next_id)[..1]),
        }
    };
    (0..random.random_range(1..6)).map(|_| step(random, next_id)).collect()
}

/// One session, as the manual describes it.
#[derive(Default)]
struct Model {
    committed: Vec<i32>,
    uncommitted: Vec<i32>,
    failed: bool,
    open: bool,
    /// For each open savepoint, how much of `uncommitted` lies before it.
    marks: Vec<usize>,
}

type Outcome = Result<(), ()>;

impl Model {
    fn end(&mut self, commit: bool) -> Outcome {
        let refused = commit && self.failed;
        if commit && !refused {
            self.committed.append(&mut self.uncommitted);
        }
        (self.uncommitted, self.failed, self.open) = (Vec::new(), false, false);
        self.marks.fill(0);
        if refused { Err(()) } else { Ok(()) }
    }

    fn healthy(&self) -> Outcome {
        if self.failed { Err(()) } else { Ok(()) }
    }

    fn block(&mut self, step: &Value) -> Outcome {
        step["steps"].as_array().unwrap().iter().try_for_each(|step| self.step(step))
    }

    fn whole(&mut self, step: &Value) -> Outcome {
        let outcome = self.block(step);
        self.end(outcome.is_ok()).and(outcome)
    }

    fn step(&mut self, step: &Value) -> Outcome {
        match step["op"].as_str().unwrap() {
            op @ ("execute" | "queue") => {
                self.open = true;
                match step["params"][0].as_i64() {
                    Some(id) => self.uncommitted.push(id as i32),
                    None => self.failed = true,
                }
                if op == "queue" { Ok(()) } else { self.healthy() }
            }
            "commit" => self.end(true),
            "rollback" | "close" => self.end(false),
            "join" => self.block(step).or(Ok(())),
            "savepoint" => {
                self.healthy()?;
                self.marks.push(self.uncommitted.len());
                let outcome = self.block(step).and(self.healthy());
                let mark = self.marks.pop().unwrap();
                if outcome.is_err() {
                    self.uncommitted.truncate(mark);
                    self.failed = false;
                }
                outcome
            }
            "atomic" => {
                match step["mode"].as_str().unwrap() {
                    "append" => self.healthy()?,
                    "raise" if self.open => return Err(()),
                    mode => self.end(mode == "commit")?,
                }
                self.whole(step)
            }
            "new-context" => {
                let mut other = Self::default();
                let outcome = other.whole(step);
                self.committed.append(&mut other.committed);
                outcome
            }
            _ => Err(()),
        }
    }
}

#[tokio::test]
async fn random_scripts_match_the_model() {
    let app = App::start().await;
    let random = &mut StdRng::seed_from_u64(4);
    for _ in 0..1000 {
        let mut steps = random_steps(random, 3, &mut 0);
        let mut model = Model::default();
        let errors: Vec<_> = steps.iter().map(|step| model.step(step).is_err()).collect();
        let (asked, panics) =
            (*[200, 200, 200, 303, 400, 503].choose(random).unwrap(), random.random_ratio(1, 10));
        let aborted = model.end(asked < 400 && !panics).is_err();
        steps.extend(panics.then(|| op("panic")));

        let script = json!({ "steps": steps, "status": asked });
        let reply = app.post(script.clone()).await;
        assert_eq!(
            reply.status,
            if aborted || panics { 500 } else { asked },
            "{script}\n{}",
            reply.text
        );
        if reply.status == asked {
            assert_eq!(
                Vec::from_iter(reply.results().iter().map(|entry| !entry["error"].is_null())),
                errors,
                "{script}\n{}",
                reply.text
            );
        }
        model.committed.sort_unstable();
        assert_eq!(app.db.ids().await, model.committed, "{script}");
        app.db.run("delete from t").await;
    }
}
