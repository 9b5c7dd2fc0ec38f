//! Judges a connection before a session gets it: it may have died, or have reached another server
//! than the node's probe did.

use std::time::Duration;

use tokio::time::timeout;

use super::report::Report;
use super::topology::Topology;
use super::{Abilities, DatabaseSettings, Lease, Position, Role, Standing};

/// A connection that has been idle for longer is pinged first.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
const LONGEST_PING: Duration = Duration::from_secs(1);

pub(super) enum Fitness {
    Fit,
    /// It is sound, but cannot serve this session.
    Behind,
    Unfit,
}

pub(super) async fn vet(
    lease: &mut Lease,
    role: Role,
    position: Position,
    topology: &Topology,
    settings: &DatabaseSettings,
) -> Fitness {
    let patience = LONGEST_PING.min(settings.probe_timeout);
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
    let Some(sighting) = view.sighting_of(&lease.node) else { return Fitness::Unfit };
    // The node was chosen before the wait for its pool.
    match (sighting.standing, role) {
        (Standing::Master, _) | (Standing::Replica, Role::Replica) => {}
        (Standing::Down, _) if view.nodes.len() == 1 => {}
        _ => return Fitness::Behind,
    }
    let own = match (lease.reached.as_deref(), &sighting.report) {
        (Some(own), Some(probed)) if !own.is_like(probed) => own,
        (own, probed) => {
            lease.abilities = probed.as_ref().or(own).map(abilities).unwrap_or_default();
            let is_behind =
                sighting.standing == Standing::Replica && !sighting.position.covers(position);
            return if is_behind { Fitness::Behind } else { Fitness::Fit };
        }
    };
    if sighting.standing == Standing::Master {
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
    lease.abilities = abilities(&own);
    match topology.judge(&own) {
        Standing::Master | Standing::Replica if own.position.covers(position) => Fitness::Fit,
        Standing::Master | Standing::Replica => Fitness::Behind,
        _ => Fitness::Unfit,
    }
}

fn abilities(report: &Report) -> Abilities {
    Abilities { is_standby: report.standby, hides_commit_position: !report.tells_commit_position }
}
