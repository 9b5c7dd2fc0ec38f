//! Checks a pooled connection before a session gets it. The connection may have died, or have
//! reached another server than the node's probe did.

use std::time::Duration;

use tokio::time::timeout;

use super::report::Report;
use super::topology::Topology;
use super::{Capabilities, DatabaseSettings, Lease, NodeHealth, Position, Role};

/// A connection that has been idle for longer is pinged first.
const MAX_IDLE_WITHOUT_PING: Duration = Duration::from_secs(1);
const MAX_PING_TIME: Duration = Duration::from_secs(1);

/// Whether a connection can serve the session that asked for it.
pub(super) enum Fitness {
    Fit,
    /// The connection works, but its server lags or has the wrong role. It goes back to the pool.
    Behind,
    /// The connection is dead, or leads to a server that must not be used. It is closed.
    Unfit,
}

pub(super) async fn check_connection(
    lease: &mut Lease,
    role: Role,
    position: Position,
    topology: &Topology,
    settings: &DatabaseSettings,
) -> Fitness {
    let time_limit = MAX_PING_TIME.min(settings.probe_timeout);
    if lease.idle_since.elapsed() > MAX_IDLE_WITHOUT_PING {
        match Box::pin(timeout(time_limit, lease.wire.ping())).await {
            Ok(true) => {}
            Ok(false) => return Fitness::Unfit,
            Err(_) => {
                lease.node.close_idle_connections();
                return Fitness::Unfit;
            }
        }
    }
    let view = topology.view.borrow().clone();
    let Some(status) = view.status_of(&lease.node) else { return Fitness::Unfit };
    // The node's health may have changed during the wait for its pool.
    match (status.health, role) {
        (NodeHealth::Master, _) | (NodeHealth::Replica, Role::Replica) => {}
        (NodeHealth::Down, _) if view.nodes.len() == 1 => {}
        _ => return Fitness::Behind,
    }
    let own = match (lease.last_report.as_deref(), &status.report) {
        (Some(own), Some(probed)) if !own.matches(probed) => own,
        (own, probed) => {
            lease.capabilities = probed.as_ref().or(own).map(capabilities).unwrap_or_default();
            let is_behind =
                status.health == NodeHealth::Replica && !status.position.covers(position);
            return if is_behind { Fitness::Behind } else { Fitness::Fit };
        }
    };
    if status.health == NodeHealth::Master {
        lease.node.probe_now.notify_one();
        return Fitness::Unfit;
    }
    // This address leads to several replicas, so the connection's own report decides.
    let own = if own.at.elapsed() < settings.probe_interval && own.position.covers(position) {
        own.clone()
    } else {
        let node = lease.node.clone();
        match Box::pin(timeout(time_limit, lease.report(node.probe_query()))).await {
            Ok(Ok(report)) => report,
            _ => return Fitness::Unfit,
        }
    };
    lease.capabilities = capabilities(&own);
    match topology.health_of(&own) {
        NodeHealth::Master | NodeHealth::Replica if own.position.covers(position) => Fitness::Fit,
        NodeHealth::Master | NodeHealth::Replica => Fitness::Behind,
        _ => Fitness::Unfit,
    }
}

fn capabilities(report: &Report) -> Capabilities {
    Capabilities {
        is_standby: report.standby,
        hides_commit_position: !report.tells_commit_position,
    }
}
