//! A named database: gives each session a connection to the right node.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::{Instant, timeout, timeout_at};

use super::checkout_check::{Fitness, check_connection};
use super::node::Node;
use super::role_detector::{NodeHealth, Role};
use super::topology::{ClusterView, Topology};
use super::{
    ClusterError, DatabaseSettings, Endpoint, HostConnection, Lease, PermitHolder, Position,
    connect,
};

/// How many new connections may fail the checkout check before a lease gives up on the node.
const MAX_MISSES: usize = 3;

/// One database of the config: its nodes, their pools, and the probes that watch them.
pub struct Database {
    pub name: Arc<str>,
    pub settings: DatabaseSettings,

    topology: Arc<Topology>,
    replica_turn: AtomicUsize,
}

impl Database {
    /// Starts to probe the database's nodes. `previous` is the same database before a reload.
    pub fn new(name: &str, settings: DatabaseSettings, previous: Option<&Self>) -> Self {
        let previous = previous.map(|previous| &*previous.topology);
        let topology = Topology::start(name.into(), settings.clone(), previous);
        Self { name: name.into(), settings, topology, replica_turn: 0.into() }
    }

    /// What the latest probes found.
    pub fn view(&self) -> Arc<ClusterView> {
        self.topology.view.borrow().clone()
    }

    /// Waits until every node has been probed, for at most twice `probe_timeout`.
    pub async fn probed(&self) -> Arc<ClusterView> {
        self.wait_until(2 * self.settings.probe_timeout, |view| !view.nodes.is_empty()).await;
        self.view()
    }

    async fn wait_until(&self, time_limit: Duration, holds: impl Fn(&ClusterView) -> bool) -> bool {
        timeout(time_limit, self.topology.view.subscribe().wait_for(|view| holds(view)))
            .await
            .is_ok_and(|seen| seen.is_ok())
    }

    /// The endpoint of the current master.
    pub async fn master(&self) -> Result<Endpoint, ClusterError> {
        let view = self.probed().await;
        view.master().map(|master| master.node.endpoint().clone()).ok_or_else(|| no_node(&view))
    }

    /// A connection to the master, outside the pool.
    pub async fn connect_unpooled(&self, task: &str) -> Result<HostConnection, ClusterError> {
        connect(&self.master().await?.for_task(task)).await
    }

    /// Makes every connection prepare its statements again, after the schema has changed.
    pub fn forget_plans(&self) {
        self.view().nodes.iter().for_each(|status| status.node.forget_plans());
    }

    pub fn has_replicas(&self) -> bool {
        self.topology.view.borrow().nodes.len() > 1
    }

    /// Whether the master answers `Position::QUERY`.
    pub fn tells_commit_position(&self) -> bool {
        self.view()
            .master()
            .and_then(|master| master.report.as_ref())
            .is_some_and(|report| report.tells_commit_position)
    }

    /// Whether the lease's server has replayed up to `position`, or does so within `time_limit`.
    pub fn reaches(
        &self,
        lease: &Lease,
        position: Position,
        time_limit: Duration,
    ) -> impl Future<Output = bool> + use<'_> {
        let (node, own) = (lease.node.clone(), lease.last_report.clone());
        self.wait_until(time_limit, move |view| {
            view.status_of(&node).is_some_and(|status| match (&own, &status.report) {
                (Some(own), Some(probed)) if own.identity != probed.identity => {
                    own.position.covers(position)
                }
                _ => status.health == NodeHealth::Master || status.position.covers(position),
            })
        })
    }

    /// A connection for `role` that has everything up to `position`, within `acquire_timeout`.
    pub async fn lease(
        &self,
        role: Role,
        position: Position,
        holder: &PermitHolder,
    ) -> Result<Lease, ClusterError> {
        let (started, time_limit) = (Instant::now(), self.settings.acquire_timeout);
        // Long enough for every node to be probed again.
        let probe_round = 3 * self.settings.probe_interval;
        if position.timeline > 1 {
            // Another host may have seen a failover first, so wait for the probes to find the
            // position's timeline. A forged position costs only this wait.
            let knows = |view: &ClusterView| {
                view.nodes.iter().any(|status| status.position.timeline >= position.timeline)
            };
            self.wait_until(probe_round.min(time_limit / 2), knows).await;
        }
        let (mut failed, mut last_error) = (Vec::new(), None);
        loop {
            let view = self.view();
            if let Some(node) = self.choose(&view, role, position, &failed) {
                match timeout_at(started + time_limit, self.lease_on(node, role, position, holder))
                    .await
                {
                    Ok(Ok(lease)) => return Ok(lease),
                    Ok(Err(error)) => last_error = Some(error),
                    Err(_) => return Err(ClusterError::PoolExhausted(time_limit)),
                }
                failed.push(node.clone());
                continue;
            }
            // Wait out a restart or a failover, but fail fast in a long outage.
            let may_recover = view.nodes.is_empty()
                || view.master_last_seen.is_some_and(|seen| seen.elapsed() < time_limit);
            let give_up =
                started + if may_recover { time_limit } else { probe_round.min(time_limit) };
            if timeout_at(give_up, self.topology.view.subscribe().changed()).await.is_err() {
                return Err(last_error.unwrap_or_else(|| no_node(&view)));
            }
            failed.clear();
        }
    }

    async fn lease_on(
        &self,
        node: &Arc<Node>,
        role: Role,
        position: Position,
        holder: &PermitHolder,
    ) -> Result<Lease, ClusterError> {
        let mut misses = 0;
        let cause = loop {
            let mut lease = node.lease(holder).await?;
            // The test's transaction is on this connection, so no other could replace it.
            if self.settings.in_test_transaction {
                return Ok(lease);
            }
            match check_connection(&mut lease, role, position, &self.topology, &self.settings).await
            {
                Fitness::Fit => return Ok(lease),
                Fitness::Behind => {
                    lease.put_back();
                    break "the server that it led to is behind, or has changed its role";
                }
                Fitness::Unfit => misses += usize::from(!lease.is_reused()),
            }
            if misses == MAX_MISSES {
                break "new connections reach a server that is not fit for this role";
            }
        };
        Err(ClusterError::connect(node.endpoint(), cause))
    }

    fn choose<'a>(
        &self,
        view: &'a ClusterView,
        role: Role,
        position: Position,
        failed: &[Arc<Node>],
    ) -> Option<&'a Arc<Node>> {
        let untried = || {
            view.nodes
                .iter()
                .filter(|status| !failed.iter().any(|node| Arc::ptr_eq(node, &status.node)))
        };
        if role == Role::Replica {
            let fit = || {
                untried().filter(|status| {
                    status.health == NodeHealth::Replica && status.position.covers(position)
                })
            };
            if let Some(turn) = self.replica_turn.fetch_add(1, Relaxed).checked_rem(fit().count()) {
                return fit().nth(turn).map(|status| &status.node);
            }
        }
        // A database's only node is tried even if its last probe failed.
        let is_only_node = |health| view.nodes.len() == 1 && health == NodeHealth::Down;
        untried()
            .find(|status| status.health == NodeHealth::Master || is_only_node(status.health))
            .map(|status| &status.node)
    }
}

fn no_node(view: &ClusterView) -> ClusterError {
    let problems: Vec<_> =
        view.nodes.iter().filter_map(|status| status.problem.as_deref()).collect();
    ClusterError::NoNode(problems.join("; "))
}
