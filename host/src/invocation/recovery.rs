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
/// Bounds each step, so that a silent database does not hold up the others for long.
const STEP_TIMEOUT: Duration = Duration::from_secs(3);
const CHANNEL: &str = "txhost_recovery";

struct Participant {
    connection: ListenConnection,
    warning: WarnOnce,
}

/// Settles the prepared transactions whose decisions are stored in `coordinator`. Never returns.
pub(crate) async fn recover(host: &Host, coordinator: &str) {
    let (mut decider, mut warning) =
        (ListenConnection::new("recovery", CHANNEL), WarnOnce::default());
    let mut participants = BTreeMap::new();
    loop {
        let loaded = host.loaded.load_full();
        let names = loaded
            .components_stored_in(coordinator)
            .flat_map(|component| component.config.participants());
        let others = names.filter_map(|name| loaded.databases.get(name));
        let others: BTreeMap<_, _> =
            others.map(|other| (other.name.clone(), other.clone())).collect();
        participants.retain(|name, _| others.contains_key(name));
        for name in others.keys() {
            participants.entry(name.clone()).or_insert_with(|| Participant {
                connection: ListenConnection::new("recovery", CHANNEL),
                warning: WarnOnce::default(),
            });
        }
        let database = loaded.databases.get(coordinator).filter(|_| !others.is_empty()).cloned();
        drop(loaded);
        let outcome = match &database {
            Some(database) => round(&mut decider, database, &mut participants, &others).await,
            None => Ok(()),
        };
        if database.is_none() || outcome.is_err() {
            decider.disconnect();
        }
        warning.warn_if_new(coordinator, "two-phase commits cannot be recovered", outcome);
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Settles each participant once, then deletes the decisions that none needs any more.
/// `participants` and `databases` have the same keys.
async fn round(
    decider: &mut ListenConnection,
    coordinator: &Database,
    participants: &mut BTreeMap<Arc<str>, Participant>,
    databases: &BTreeMap<Arc<str>, Arc<Database>>,
) -> Result<()> {
    let decisions = &timeout(STEP_TIMEOUT, decider.connect(coordinator)).await??.client;
    timeout(STEP_TIMEOUT, format::require(decisions)).await??.require_latest("two_phase")?;
    let (store, asked_at) = timeout(STEP_TIMEOUT, prepared::store_id(decisions)).await??;
    let visits =
        participants.values_mut().zip(databases.values()).map(async |(participant, database)| {
            let Participant { connection, warning } = participant;
            let settling =
                timeout(STEP_TIMEOUT, settle(connection, database, decisions, store)).await;
            let (needed, outcome) = match settling.map_err(anyhow::Error::from).flatten() {
                Ok(needed) => (Some((&*database.name, needed)), Ok(())),
                Err(error) => (None, Err(error)),
            };
            if outcome.is_err() {
                connection.disconnect();
            }
            warning.warn_if_new(
                &database.name,
                "its prepared transactions cannot be settled",
                outcome,
            );
            needed
        });
    let (seen, needed): (Vec<_>, Vec<_>) = join_all(visits).await.into_iter().flatten().unzip();
    timeout(STEP_TIMEOUT, prepared::sweep(decisions, asked_at, &seen, &needed.concat())).await?
}

/// Finishes a database's abandoned transactions. Returns the decisions that all of its prepared
/// transactions referred to.
async fn settle(
    connection: &mut ListenConnection,
    database: &Database,
    decisions: &Client,
    store: Uuid,
) -> Result<Vec<String>> {
    let client = &connection.connect(database).await?.client;
    let mut ours = prepared::list(client).await?;
    ours.retain(|prepared| prepared.name.store == store);
    // A transaction that cannot be finished must not hold up the others.
    let mut outcome = Ok(());
    for name in ours.iter().filter(|prepared| prepared.is_abandoned()).map(|prepared| prepared.name)
    {
        let Some(commits) = prepared::settle(decisions, name.decision).await? else { continue };
        match prepared::finish(client, name, commits).await {
            Ok(true) => {
                let database = &database.name;
                tracing::warn!(
                    %database, %name, commits,
                    "settled a prepared transaction that was left",
                );
            }
            Ok(false) => {}
            Err(error) => outcome = Err(error),
        }
    }
    outcome.map(|()| ours.iter().map(|prepared| prepared.name.decision.to_string()).collect())
}
