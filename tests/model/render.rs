//! Turns a script into the script guest's JSON, with SQL for `schema.sql`.

use serde_json::{Value, json};

use super::script::*;

const INSERT: &str = "insert into t values ($1, $2)";
const FUNCTION: &str = "select put($1, $2)";
/// Longer than the deadline in `world.rs`.
const SLEEP_MS: u32 = 300;
const A_YEAR_MS: u64 = 365 * 24 * 3600 * 1000;

pub struct Renderer<'a> {
    /// Added to each of the script's numbers.
    pub base: i64,
    /// Follows each database's name.
    pub suffix: &'a str,
}

impl Renderer<'_> {
    pub fn script(&self, script: &Script) -> Value {
        json!({ "steps": self.steps(&script.steps), "status": script.status })
    }

    fn steps(&self, steps: &[Step]) -> Value {
        steps.iter().map(|step| self.step(step)).collect()
    }

    fn step(&self, step: &Step) -> Value {
        let mut json = match &step.op {
            Op::Execute(statement) => self.statement("execute", *statement),
            Op::Queue(statement) => self.statement("queue", *statement),
            Op::Many { writes, bad_parameter } => {
                let sets = writes.iter().map(|write| self.params(*write));
                let sets: Value = sets.chain(bad_parameter.then(|| json!([1]))).collect();
                json!({ "op": "many", "sql": INSERT, "param_sets": sets })
            }
            Op::Copy(writes, flaw) => self.copy(writes, *flaw),
            Op::Enqueue(number) => {
                json!({ "op": "enqueue", "steps": [self.number(*number)], "delay_ms": A_YEAR_MS })
            }
            Op::Commit => json!({ "op": "commit" }),
            Op::Rollback => json!({ "op": "rollback" }),
            Op::Close => json!({ "op": "close" }),
            Op::Invalidate => json!({ "op": "invalidate" }),
            Op::Flush => json!({ "op": "flush" }),
            Op::Configure(Options { autocommit, read_only, isolation, identity }) => {
                let settings = identity.user.map_or(json!({}), |user| json!({ "app.user": user }));
                json!({
                    "op": "configure", "autocommit": autocommit, "read_only": read_only,
                    "isolation": isolation, "schema": identity.schema, "settings": settings,
                })
            }
            Op::Block(block, steps) => self.block(*block, self.steps(steps)),
            Op::Sleep => json!({ "op": "sleep", "ms": SLEEP_MS }),
            Op::Fail => json!({ "op": "fail" }),
            Op::Panic => json!({ "op": "panic" }),
        };
        json["db"] = json!(format!("{}{}", step.on.database.name(), self.suffix));
        json["role"] = json!(if step.on.replica { "replica" } else { "master" });
        json
    }

    fn block(&self, block: Block, steps: Value) -> Value {
        match block {
            Block::Atomic(mode) => {
                json!({ "op": "atomic", "mode": format!("{mode:?}").to_lowercase(), "steps": steps })
            }
            Block::Savepoint => json!({ "op": "savepoint", "steps": steps }),
            Block::NewContext => json!({ "op": "new-context", "steps": steps }),
            Block::Detached { atomic } => {
                json!({ "op": "detached", "atomic": atomic, "steps": steps })
            }
            Block::Stream(None) => {
                json!({ "op": "stream", "sql": "select generate_series(1, 3)", "batch": 2, "each": steps })
            }
            Block::Stream(Some(write)) => {
                json!({ "op": "stream", "sql": FUNCTION, "params": self.params(write), "batch": 2, "each": steps })
            }
            Block::Join => json!({ "op": "join", "steps": steps }),
            Block::Drop { after_polls } => {
                let dropped = json!({ "op": "drop", "after_polls": after_polls, "steps": steps });
                // A drop that never comes is the guest's only plain sequence.
                json!({ "op": "drop", "after_polls": u32::MAX, "steps": [dropped, { "op": "flush" }] })
            }
        }
    }

    fn statement(&self, op: &str, statement: Statement) -> Value {
        let (sql, params) = match statement {
            Statement::Write(Form::Insert, write) => (INSERT.into(), self.params(write)),
            Statement::Write(Form::Function, write) => (FUNCTION.into(), self.params(write)),
            Statement::Write(Form::Cte, write) => (
                format!("with w as ({INSERT} returning n) select count(*) from w"),
                self.params(write),
            ),
            Statement::Write(Form::View, Write { number, trap }) => {
                (format!("select done, '{} {trap:?}' from hidden", self.number(number)), json!([]))
            }
            Statement::Read => (
                "select name || coalesce(current_setting('app.user', true), '') from place".into(),
                json!([]),
            ),
            Statement::Call => ("select whereabouts()".into(), json!([])),
            Statement::DivideByZero => ("select 1 / 0".into(), json!([])),
            Statement::BadParameter => (INSERT.into(), json!([1])),
            Statement::Sleep => (format!("select 1 from pg_sleep({SLEEP_MS} / 1000.0)"), json!([])),
        };
        json!({ "op": op, "sql": sql, "params": params })
    }

    fn copy(&self, writes: &[Write], flaw: Option<CopyFlaw>) -> Value {
        let line = |write: &Write| format!("{}\t{:?}\n", self.number(write.number), write.trap);
        let mut data: Vec<_> = writes.iter().map(line).collect();
        let table = match flaw {
            None => "t",
            Some(CopyFlaw::BadRow) => {
                data.insert(0, "no number\tNone\n".into());
                "t"
            }
            Some(CopyFlaw::IntoView) => "t_view",
            Some(CopyFlaw::MissingTable) => "missing",
            Some(CopyFlaw::StatementTrigger) => "shut",
        };
        json!({ "op": "copy", "sql": format!("copy {table} (n, trap) from stdin"), "data": data })
    }

    fn params(&self, write: Write) -> Value {
        json!([self.number(write.number), format!("{:?}", write.trap)])
    }

    fn number(&self, number: u32) -> i64 {
        self.base + i64::from(number)
    }
}
