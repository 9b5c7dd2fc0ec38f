//! Judges a connection before a session gets it: it may have died, or have reached another server
//! than the node's probe did.

use std::time::Duration;

use tokio::time::timeout;

use super::report::Report;
use super::topology::Topology;
use super::{Capabilities, DatabaseSettings, Lease, NodeHealth, Position, Role};

/// A connection that has been idle for longer is pinged first.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
const MAX_PING_TIME: Duration = Duration::from_secs(1);

pub(super) enum Fitness {
    Fit,
    /// It is sound, but cannot serve this session.
    Behind,
    Unfit,
}

pub(super) async fn check_connection(
    lease: &mut Lease,
    role: Role,
    position: Position,
    topology: &Topology,
    settings: &DatabaseSettings,
) -> Fitness {
    let patience = MAX_PING_TIME.min(settings.probe_timeout);
    if lease.idle_since.elapsed() > TRUSTED_IDLE {
        match Box::pin(timeout(patience, lease.wire.ping())).await {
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
    // The node was chosen before the wait for its pool.
    match (status.health, role) {
        (NodeHealth::Master, _) | (NodeHealth::Replica, Role::Replica) => {}
        (NodeHealth::Down, _) if view.nodes.len() == 1 => {}
        _ => return Fitness::Behind,
    }
    let own = match (lease.reached.as_deref(), &status.report) {
        (Some(own), Some(probed)) if !own.is_like(probed) => own,
        (own, probed) => {
            lease.capabilities = probed.as_ref().or(own).map(capabilities).unwrap_or_default();
            let is_behind =
                status.health == NodeHealth::Replica && !status.position.covers(position);
            return if is_behind { Fitness::Behind } else { Fitness::Fit };
        }
    };
    if status.health == NodeHealth::Master {
        lease.node.doubted.notify_one();
        return Fitness::Unfit;
    }
    // One address for several replicas.
    let own = if own.at.elapsed() < settings.probe_interval && own.position.covers(position) {
        own.clone()
    } else {
        let node = lease.node.clone();
        match Box::pin(timeout(patience, lease.report(node.questions()))).await {
            Ok(Ok(report)) => report,
            _ => return Fitness::Unfit,
        }
    };
    lease.capabilities = capabilities(&own);
    match topology.judge(&own) {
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
