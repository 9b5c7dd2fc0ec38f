//! Three tenants, and a script that shows whose rows a request sees.

use super::*;

pub const TENANTS: [&str; 3] = ["a", "b", "c"];

/// Every schema, `public` too, has the same names for different types and rows.
pub async fn create_tenants(db: &Db) {
    for (schema, label) in TENANTS
        .map(|name| (format!("tenant_{name}"), name))
        .into_iter()
        .chain([("public".into(), "public")])
    {
        db.run(&format!(
            "create schema if not exists {schema}; create type {schema}.kind as enum ('{label}');
             create table {schema}.notes (kind {schema}.kind);
             insert into {schema}.notes values ('{label}')"
        ))
        .await;
    }
}

/// Writes and reads a tenant's notes around every kind of transaction boundary.
pub fn tenant_steps(name: &str) -> Vec<Value> {
    let write = bound("insert into notes values ($1)", json!([name]));
    let read = sql("select distinct kind from notes");
    let undone = block("join", [block("savepoint", [write.clone(), op("fail")])]);
    vec![
        undone,
        read.clone(),
        write.clone(),
        op("commit"),
        read.clone(),
        op("close"),
        write,
        block("new-context", [&read]),
        read,
    ]
}

pub fn assert_only_own_rows(reply: &Reply, name: &str) {
    let results = reply.ok();
    for read in [&results[1], &results[4], &results[7]["results"][0], &results[8]] {
        assert_eq!(read["rows"], json!([[name]]));
    }
}
