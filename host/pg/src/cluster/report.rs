//! The probe's query, and the report that it gives. Only the server's role is required, as each
//! hosted service refuses some of the rest.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_postgres::error::Severity;
use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryRow};

use super::{Position, describe_error};

/// The required columns. The isolation level is set because a standby refuses a default of
/// serializable.
const REQUIRED_QUERY: &str = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; \
    SELECT pg_is_in_recovery(), current_setting('default_transaction_read_only'), pg_backend_pid()";
const REQUIRED_COLUMNS: usize = 3;

/// A column of the probe's query that a server may refuse.
#[derive(Clone, Copy)]
enum Optional {
    Started,
    ClusterId,
    WrittenTimeline,
    Written,
    CommitPosition,
    ReplayedTimeline,
    ReceivedTimeline,
    Replayed,
    Received,
    SinceLastReplay,
}

impl Optional {
    const ALL: [Self; 10] = [
        Self::Started,
        Self::ClusterId,
        Self::WrittenTimeline,
        Self::Written,
        Self::CommitPosition,
        Self::ReplayedTimeline,
        Self::ReceivedTimeline,
        Self::Replayed,
        Self::Received,
        Self::SinceLastReplay,
    ];

    fn sql(self) -> String {
        let on_master = |sql| format!("CASE WHEN NOT pg_is_in_recovery() THEN ({sql}) END");
        let on_standby = |sql| format!("CASE WHEN pg_is_in_recovery() THEN ({sql}) END");
        match self {
            Self::Started => STARTED.into(),
            Self::ClusterId => "(SELECT system_identifier FROM pg_control_system())".into(),
            Self::WrittenTimeline => {
                on_master("('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int")
            }
            Self::Written => on_master("pg_current_wal_flush_lsn() - '0/0'"),
            Self::CommitPosition => on_master(Position::QUERY),
            Self::ReplayedTimeline => on_standby(
                "greatest((pg_control_checkpoint()).timeline_id, \
                 (pg_control_recovery()).min_recovery_end_timeline)",
            ),
            // Without `pg_read_all_stats` the row is there, and its timeline is NULL.
            Self::ReceivedTimeline => {
                on_standby("SELECT coalesce(received_tli, 0) FROM pg_stat_wal_receiver")
            }
            Self::Replayed => on_standby("pg_last_wal_replay_lsn() - '0/0'"),
            Self::Received => on_standby("pg_last_wal_receive_lsn() - '0/0'"),
            Self::SinceLastReplay => on_standby(
                "(extract(epoch FROM clock_timestamp() - pg_last_xact_replay_timestamp()) \
                 * 1000)::int8",
            ),
        }
    }
}

/// When the server started, in microseconds.
pub(super) const STARTED: &str = "(extract(epoch FROM pg_postmaster_start_time()) * 1000000)::int8";

/// Tells apart the servers that one address can lead to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ServerIdentity {
    pub cluster_id: Option<i64>,
    pub started: Option<i64>,
}

/// A server's answer to one probe.
#[derive(Clone, Debug)]
pub(super) struct Report {
    pub at: Instant,
    pub identity: ServerIdentity,
    pub standby: bool,
    /// `default_transaction_read_only`, which a connection keeps from the time of its login.
    pub defaults_to_read_only: bool,
    pub process_id: i32,
    /// How far the server has written or replayed, with 0 for a part that it does not tell. A
    /// standby may be on a later timeline than it can show.
    pub position: Position,
    pub received: u64,
    /// The standby is streaming, but the login role may not see from which timeline.
    pub timeline_hidden: bool,
    pub tells_commit_position: bool,
    pub since_last_replay: Duration,
}

impl Report {
    /// Whether both reports come from one server, with the same read-only default.
    pub fn matches(&self, other: &Self) -> bool {
        (self.identity, self.defaults_to_read_only) == (other.identity, other.defaults_to_read_only)
    }
}

/// Runs the probe's query, and remembers which optional columns the node's servers refuse.
#[derive(Default)]
pub(super) struct ProbeQuery {
    refused: Mutex<[bool; Optional::ALL.len()]>,
}

impl ProbeQuery {
    /// Asks for every column again, as another server, or one in another role, may allow more.
    pub fn forget_refusals(&self) {
        *self.refused.lock() = Default::default();
    }

    pub async fn ask(&self, client: &Client) -> Result<Report, String> {
        let refused = *self.refused.lock();
        let replies = match client.simple_query(&query(|extra| !refused[extra])).await {
            Err(error) if is_refusal(&error) => self.ask_one_by_one(client).await,
            answer => answer,
        };
        let row = |reply| if let SimpleQueryMessage::Row(row) = reply { read(&row) } else { None };
        let report = replies.map_err(|error| describe_error(&error))?.into_iter().find_map(row);
        report.ok_or_else(|| "its answer to a probe could not be read".to_owned())
    }

    async fn ask_one_by_one(
        &self,
        client: &Client,
    ) -> Result<Vec<SimpleQueryMessage>, tokio_postgres::Error> {
        client.simple_query(REQUIRED_QUERY).await?;
        let mut refused = [false; Optional::ALL.len()];
        for (index, is_refused) in refused.iter_mut().enumerate() {
            match client.simple_query(&query(|extra| extra == index)).await {
                Err(error) if is_refusal(&error) => {
                    tracing::debug!(
                        cause = describe_error(&error),
                        "a probe does without one of its questions"
                    );
                    *is_refused = true;
                }
                answer => drop(answer?),
            }
        }
        *self.refused.lock() = refused;
        client.simple_query(&query(|extra| !refused[extra])).await
    }
}

/// Whether the error is permanent, unlike a cancel, a conflict or a lack of memory.
fn is_refusal(error: &tokio_postgres::Error) -> bool {
    error.as_db_error().is_some_and(|error| {
        error.parsed_severity() == Some(Severity::Error)
            && !["08", "40", "53", "57"].iter().any(|class| error.code().code().starts_with(class))
    })
}

fn query(asks: impl Fn(usize) -> bool) -> String {
    let column = |extra: Optional| if asks(extra as usize) { extra.sql() } else { "NULL".into() };
    format!("{REQUIRED_QUERY}, {}", Optional::ALL.map(column).join(", "))
}

fn read(row: &SimpleQueryRow) -> Option<Report> {
    let text = |index: usize| row.try_get(index).ok().flatten();
    let extra = |extra: Optional| text(REQUIRED_COLUMNS + extra as usize);
    let signed = |which| extra(which)?.parse::<i64>().ok();
    let number = |which| extra(which)?.parse::<u64>().ok();
    let timeline =
        [Optional::WrittenTimeline, Optional::ReplayedTimeline, Optional::ReceivedTimeline]
            .map(number)
            .into_iter()
            .max()?;
    let lsn = number(Optional::Written).or(number(Optional::Replayed)).unwrap_or(0);
    Some(Report {
        at: Instant::now(),
        identity: ServerIdentity {
            cluster_id: signed(Optional::ClusterId),
            started: signed(Optional::Started),
        },
        standby: text(0)? == "t",
        defaults_to_read_only: text(1)? == "on",
        process_id: text(2)?.parse().ok()?,
        position: Position { timeline: timeline.unwrap_or(0).try_into().ok()?, lsn },
        received: lsn.max(number(Optional::Received).unwrap_or(0)),
        timeline_hidden: number(Optional::ReceivedTimeline) == Some(0),
        tells_commit_position: extra(Optional::CommitPosition).is_some(),
        since_last_replay: Duration::from_millis(number(Optional::SinceLastReplay).unwrap_or(0)),
    })
}
