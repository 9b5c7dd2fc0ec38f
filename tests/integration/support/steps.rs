//! The script guest's steps. `tests/guests/script/README.md` says what each one does.

use super::*;

pub fn op(name: &str) -> Value {
    json!({ "op": name })
}

pub fn sql(sql: &str) -> Value {
    json!({ "op": "execute", "sql": sql })
}

pub fn bound(sql: &str, params: Value) -> Value {
    json!({ "op": "execute", "sql": sql, "params": params })
}

pub fn insert(id: i32) -> Value {
    bound("insert into t values ($1)", json!([id]))
}

pub fn sleep(ms: u64) -> Value {
    json!({ "op": "sleep", "ms": ms })
}

pub fn block(name: &str, steps: impl serde::Serialize) -> Value {
    json!({ "op": name, "steps": steps })
}

pub fn typed(case: &str) -> Value {
    json!({ "op": "typed", "case": case })
}

/// `step` with one more field.
pub fn with(mut step: Value, key: &str, value: impl serde::Serialize) -> Value {
    step[key] = json!(value);
    step
}

pub fn queue(id: i32) -> Value {
    with(insert(id), "op", "queue")
}

pub fn queued(text: &str) -> Value {
    with(sql(text), "op", "queue")
}

pub fn copy(sql: &str, data: &[&str]) -> Value {
    json!({ "op": "copy", "sql": sql, "data": data })
}

pub fn atomic(mode: &str, steps: impl serde::Serialize) -> Value {
    with(block("atomic", steps), "mode", mode)
}

pub fn configure(options: Value) -> Value {
    with(options, "op", "configure")
}

pub fn autocommit() -> Value {
    configure(json!({ "autocommit": true }))
}

pub fn stream(sql: &str, batch: u32, each: impl serde::Serialize) -> Value {
    json!({ "op": "stream", "sql": sql, "batch": batch, "each": each })
}

pub fn enqueue(steps: impl serde::Serialize) -> Value {
    block("enqueue", steps)
}

pub fn fetch(url: &str) -> Value {
    with(op("fetch"), "url", url)
}

pub fn replica(step: Value) -> Value {
    with(step, "role", "replica")
}

pub fn count_on_replica() -> Value {
    replica(sql("select count(*) from t"))
}

/// Inserts each id with one statement and many parameter sets.
pub fn many(ids: impl IntoIterator<Item = i64>) -> Value {
    let param_sets = Vec::from_iter(ids.into_iter().map(|id| [id]));
    json!({
        "op": "many",
        "sql": "insert into t values ($1) returning id",
        "param_sets": param_sets,
    })
}
