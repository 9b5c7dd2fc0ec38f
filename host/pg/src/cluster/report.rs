//! What a server says of itself. Only its role is required, as hosted services each lack something.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_postgres::error::Severity;
use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryRow};

use super::{Position, describe};

/// A standby refuses the role's default level, if that is serializable.
const START: &str = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; \
    SELECT pg_is_in_recovery(), current_setting('default_transaction_read_only'), pg_backend_pid()";
const REQUIRED: usize = 3;

#[derive(Clone, Copy)]
enum Extra {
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

impl Extra {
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
                "greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline)",
            ),
            // Without `pg_read_all_stats` the row is there, and its timeline is NULL.
            Self::ReceivedTimeline => {
                on_standby("SELECT coalesce(received_tli, 0) FROM pg_stat_wal_receiver")
            }
            Self::Replayed => on_standby("pg_last_wal_replay_lsn() - '0/0'"),
            Self::Received => on_standby("pg_last_wal_receive_lsn() - '0/0'"),
            Self::SinceLastReplay => on_standby(
                "(extract(epoch FROM clock_timestamp() - pg_last_xact_replay_timestamp()) * 1000)::int8",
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

#[derive(Clone, Debug)]
pub(super) struct Report {
    pub at: Instant,
    pub identity: ServerIdentity,
    pub standby: bool,
    /// A connection keeps the default that its role or database had when it logged in.
    pub defaults_to_read_only: bool,
    pub process_id: i32,
    /// How far it has written or replayed, with 0 for what it does not tell. A standby may be on a
    /// later timeline than it can show.
    pub position: Position,
    pub received: u64,
    pub timeline_hidden: bool,
    pub tells_commit_position: bool,
    pub since_last_replay: Duration,
}

impl Report {
    /// Whether two connections are as good as each other.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.identity, self.defaults_to_read_only) == (other.identity, other.defaults_to_read_only)
    }
}

/// Asks for reports, and remembers what the node's servers refuse to tell.
#[derive(Default)]
pub(super) struct Questions {
    refused: Mutex<[bool; Extra::ALL.len()]>,
}

impl Questions {
    /// For another server or another role, which may tell more.
    pub fn ask_all_again(&self) {
        *self.refused.lock() = Default::default();
    }

    pub async fn ask(&self, client: &Client) -> Result<Report, String> {
        let refused = *self.refused.lock();
        let replies = match client.simple_query(&query(|extra| !refused[extra])).await {
            Err(error) if is_refusal(&error) => self.ask_one_by_one(client).await,
            answer => answer,
        };
        let row = |reply| if let SimpleQueryMessage::Row(row) = reply { read(&row) } else { None };
        let report = replies.map_err(|error| describe(&error))?.into_iter().find_map(row);
        report.ok_or_else(|| "its answer to a probe could not be read".to_owned())
    }

    async fn ask_one_by_one(
        &self,
        client: &Client,
    ) -> Result<Vec<SimpleQueryMessage>, tokio_postgres::Error> {
        client.simple_query(START).await?;
        let mut refused = [false; Extra::ALL.len()];
        for (index, is_refused) in refused.iter_mut().enumerate() {
            match client.simple_query(&query(|extra| extra == index)).await {
                Err(error) if is_refusal(&error) => {
                    tracing::debug!(
                        cause = describe(&error),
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

/// Whether asking again would not help, as it would after a cancel, a conflict or a lack of memory.
fn is_refusal(error: &tokio_postgres::Error) -> bool {
    error.as_db_error().is_some_and(|error| {
        error.parsed_severity() == Some(Severity::Error)
            && !["08", "40", "53", "57"].iter().any(|class| error.code().code().starts_with(class))
    })
}

fn query(asks: impl Fn(usize) -> bool) -> String {
    let column = |extra: Extra| if asks(extra as usize) { extra.sql() } else { "NULL".into() };
    format!("{START}, {}", Extra::ALL.map(column).join(", "))
}

fn read(row: &SimpleQueryRow) -> Option<Report> {
    let text = |index: usize| row.try_get(index).ok().flatten();
    let extra = |extra: Extra| text(REQUIRED + extra as usize);
    let signed = |which| extra(which)?.parse::<i64>().ok();
    let number = |which| extra(which)?.parse::<u64>().ok();
    let timeline = [Extra::WrittenTimeline, Extra::ReplayedTimeline, Extra::ReceivedTimeline]
        .map(number)
        .into_iter()
        .max()?;
    let lsn = number(Extra::Written).or(number(Extra::Replayed)).unwrap_or(0);
    Some(Report {
        at: Instant::now(),
        identity: ServerIdentity {
            cluster_id: signed(Extra::ClusterId),
            started: signed(Extra::Started),
        },
        standby: text(0)? == "t",
        defaults_to_read_only: text(1)? == "on",
        process_id: text(2)?.parse().ok()?,
        position: Position { timeline: timeline.unwrap_or(0).try_into().ok()?, lsn },
        received: lsn.max(number(Extra::Received).unwrap_or(0)),
        timeline_hidden: number(Extra::ReceivedTimeline) == Some(0),
        tells_commit_position: extra(Extra::CommitPosition).is_some(),
        since_last_replay: Duration::from_millis(number(Extra::SinceLastReplay).unwrap_or(0)),
    })
}
