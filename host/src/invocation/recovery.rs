//! Finishes the two-phase commits that a host has left between their phases.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use tokio::time::timeout;
use tokio_postgres::Client;
use txhost_pg::cluster::{Database, ListenConnection};
use txhost_store::{format, prepared};
use uuid::Uuid;

use super::{Host, WarnOnce};

const INTERVAL: Duration = Duration::from_millis(500);
/// For each step, so that a database which does not answer holds up no other for long.
const PATIENCE: Duration = Duration::from_secs(3);
const CHANNEL: &str = "txhost_recovery";

struct Participant {
    listener: ListenConnection,
    warning: WarnOnce,
}

/// Settles what the database `home` decides. It never ends by itself.
pub(crate) async fn recover(host: &Host, home: &str) {
    let (mut decider, mut warning) =
        (ListenConnection::new("recovery", CHANNEL), WarnOnce::default());
    let mut participants = BTreeMap::new();
    loop {
        let loaded = host.loaded.load_full();
        let names = loaded.residents(home).flat_map(|component| component.config.participants());
        let others = names.filter_map(|name| loaded.databases.get(name));
        let others: BTreeMap<_, _> =
            others.map(|other| (other.name.clone(), other.clone())).collect();
        participants.retain(|name, _| others.contains_key(name));
        for name in others.keys() {
            participants.entry(name.clone()).or_insert_with(|| Participant {
                listener: ListenConnection::new("recovery", CHANNEL),
                warning: WarnOnce::default(),
            });
        }
        let database = loaded.databases.get(home).filter(|_| !others.is_empty()).cloned();
        drop(loaded);
        let outcome = match &database {
            Some(database) => round(&mut decider, database, &mut participants, &others).await,
            None => Ok(()),
        };
        if database.is_none() || outcome.is_err() {
            decider.disconnect();
        }
        warning.about(home, "two-phase commits cannot be recovered", outcome);
        tokio::time::sleep(INTERVAL).await;
    }
}

/// The two maps have the same keys.
async fn round(
    decider: &mut ListenConnection,
    home: &Database,
    participants: &mut BTreeMap<Arc<str>, Participant>,
    databases: &BTreeMap<Arc<str>, Arc<Database>>,
) -> Result<()> {
    let decisions = &timeout(PATIENCE, decider.connect(home)).await??.client;
    timeout(PATIENCE, format::require(decisions)).await??.require_latest("two_phase")?;
    let (store, asked_at) = timeout(PATIENCE, prepared::store(decisions)).await??;
    let visits =
        participants.values_mut().zip(databases.values()).map(async |(participant, database)| {
            let Participant { listener, warning } = participant;
            let settling = timeout(PATIENCE, settle(listener, database, decisions, store)).await;
            let (needed, outcome) = match settling.map_err(anyhow::Error::from).flatten() {
                Ok(needed) => (Some((&*database.name, needed)), Ok(())),
                Err(error) => (None, Err(error)),
            };
            if outcome.is_err() {
                listener.disconnect();
            }
            warning.about(&database.name, "its prepared transactions cannot be settled", outcome);
            needed
        });
    let (seen, needed): (Vec<_>, Vec<_>) = join_all(visits).await.into_iter().flatten().unzip();
    timeout(PATIENCE, prepared::sweep(decisions, asked_at, &seen, &needed.concat())).await?
}

/// Returns the decisions that the database still needed when it was asked.
async fn settle(
    listener: &mut ListenConnection,
    database: &Database,
    decisions: &Client,
    store: Uuid,
) -> Result<Vec<String>> {
    let client = &listener.connect(database).await?.client;
    let mut ours = prepared::list(client).await?;
    ours.retain(|prepared| prepared.name.store == store);
    // One that cannot be finished must not keep the rest waiting.
    let mut outcome = Ok(());
    for name in ours.iter().filter(|prepared| prepared.is_left()).map(|prepared| prepared.name) {
        let Some(commits) = prepared::settle(decisions, name.decision).await? else { continue };
        match prepared::finish(client, name, commits).await {
            Ok(true) => {
                tracing::warn!(database = %database.name, %name, commits, "settled a prepared transaction that was left")
            }
            Ok(false) => {}
            Err(error) => outcome = Err(error),
        }
    }
    outcome.map(|()| ours.iter().map(|prepared| prepared.name.decision.to_string()).collect())
}
