//! Asks a node what it is, on a connection of its own that no full pool can starve.

use std::time::{Duration, Instant};

use tokio_postgres::SimpleQueryMessage;

use super::{ClusterError, Endpoint, Link, Position, connect, describe};

/// Any role may run it. `received_tli` alone needs `pg_monitor`, and is otherwise NULL.
const PROBE: &str = "
    SELECT pg_is_in_recovery(), system_identifier,
        CASE WHEN pg_is_in_recovery()
            THEN greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline,
                (SELECT received_tli FROM pg_stat_wal_receiver))
            ELSE ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int END,
        CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END - '0/0',
        pg_last_wal_receive_lsn() - '0/0',
        EXISTS (SELECT FROM pg_stat_wal_receiver WHERE received_tli IS NULL),
        (extract(epoch FROM clock_timestamp() - pg_last_xact_replay_timestamp()) * 1000)::int8
    FROM pg_control_system()";

/// What a node said of itself.
#[derive(Clone, Debug)]
pub(super) struct Report {
    pub at: Instant,
    pub standby: bool,
    pub cluster_id: i64,
    /// How far it has written or replayed. A standby may be on a later timeline than it can show.
    pub position: Position,
    pub received: u64,
    /// It is streaming, but this role may not see from which timeline.
    pub timeline_hidden: bool,
    pub since_last_replay: Duration,
}

pub(super) struct Prober {
    endpoint: Endpoint,
    link: Option<Link>,
}

impl Prober {
    pub fn new(endpoint: &Endpoint) -> Self {
        Self { endpoint: endpoint.for_task("probe"), link: None }
    }

    pub async fn probe(&mut self, patience: Duration) -> Result<Report, ClusterError> {
        let asking = async {
            // An old connection may have been ended for reasons that say nothing of the node.
            if let Some(link) = self.link.take()
                && let Ok(report) = self.ask(link).await
            {
                return Ok(report);
            }
            self.ask(connect(&self.endpoint).await?).await
        };
        let answer = tokio::time::timeout(patience, asking).await;
        answer.unwrap_or_else(|_| Err(self.failed(format!("no answer within {patience:?}"))))
    }

    async fn ask(&mut self, link: Link) -> Result<Report, ClusterError> {
        let replies =
            link.client.simple_query(PROBE).await.map_err(|error| self.failed(describe(&error)))?;
        self.link = Some(link);
        replies
            .iter()
            .find_map(read)
            .ok_or_else(|| self.failed("its answer to a probe could not be read".to_owned()))
    }

    fn failed(&self, cause: String) -> ClusterError {
        ClusterError::Connect { node: self.endpoint.to_string(), cause }
    }
}

fn read(reply: &SimpleQueryMessage) -> Option<Report> {
    let SimpleQueryMessage::Row(row) = reply else {
        return None;
    };
    let text = |index: usize| row.try_get(index).ok().flatten();
    let number = |index| text(index)?.parse::<u64>().ok();
    Some(Report {
        at: Instant::now(),
        standby: text(0)? == "t",
        cluster_id: text(1)?.parse().ok()?,
        position: Position { timeline: text(2)?.parse().ok()?, lsn: number(3)? },
        received: number(3).max(number(4))?,
        timeline_hidden: text(5)? == "t",
        since_last_replay: Duration::from_millis(number(6).unwrap_or(0)),
    })
}
