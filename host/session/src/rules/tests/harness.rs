//! A driver with no I/O, and servers that are functions from a batch to its replies.

use std::sync::Arc;

use txhost_pg::cluster::{ResetPolicy, Role};
use txhost_pg::wire::{
    CommandTag, Completion, Replies, Reuse, ServerMessage, Statement, Step, StepFailure,
    TransactionStatus,
};

use crate::call::{Call, HostCall, Origin, Query};
use crate::rules::config::Mode;
use crate::rules::{Batch, Config, ConnectionState, Next, Purpose, Rules, SessionEvent};
use crate::{Escape, Options, Reason, SessionLimits, sql};

pub const MODES: [Mode; 3] = [Mode::Direct, Mode::Pooler, Mode::Test];
pub const INSERT: &str = "insert into t values (1)";
pub const FINISH: Call = Call::Host(HostCall::Finish { is_last: true });
pub const COMMITTED: [SessionEvent; 3] = [
    SessionEvent::CommitStarted,
    SessionEvent::CommitDecided,
    SessionEvent::Escaped(Escape::Commit),
];

/// A call's error, and what the driver was asked to do for it.
pub type Trace = (Option<Reason>, Vec<String>);

pub fn ok(steps: &[&str]) -> Trace {
    (None, steps.iter().map(|step| step.to_string()).collect())
}

pub fn fails(reason: Reason, steps: &[&str]) -> Trace {
    (Some(reason), ok(steps).1)
}

pub fn rules(mode: Mode) -> Rules {
    rules_for(Role::Master, mode)
}

pub fn rules_for(role: Role, mode: Mode) -> Rules {
    let config = Config {
        component: "shop".into(),
        shared_schemas: Arc::default(),
        limits: SessionLimits::default(),
        role,
        mode,
        reset: ResetPolicy::Auto,
        pool_size: 2,
        times_queued_writes: false,
    };
    Rules::new(config)
}

/// A session whose open transaction has inserted a row.
pub fn after_a_write(mode: Mode) -> Rules {
    let mut rules = rules(mode);
    assert_eq!(run(&mut rules, execute(INSERT), success).0, None);
    rules
}

pub fn autocommitting(mode: Mode) -> Rules {
    let (mut rules, options) =
        (rules(mode), Options { autocommit: Some(true), ..Options::default() });
    assert_eq!(trace(&mut rules, Call::Configure(options.into()), success), ok(&[]));
    rules
}

fn query(sql: &str, origin: Origin) -> Query {
    let statement = Statement {
        sql: sql.into(),
        param_sets: vec![Vec::new()],
        keeps_rows: origin == Origin::Call,
        reuse: Reuse::Prepared,
    };
    Query { statement: statement.into(), class: sql::classify(sql).unwrap(), origin, _charge: None }
}

pub fn execute(sql: &str) -> Call {
    Call::Execute(query(sql, Origin::Call))
}

pub fn queue(sql: &str) -> Call {
    Call::Queue(Ok(query(sql, Origin::Queued)))
}

fn text(step: &Step) -> &str {
    match step {
        Step::Command { sql, .. } => sql,
        Step::Execute { statement, .. } => &statement.sql,
        Step::Flush => "Flush",
        _ => "Sync",
    }
}

/// The batch's steps, with short words for the host's longer SQL.
fn summary(batch: &Batch) -> String {
    let mut in_reset = false;
    let steps = batch.steps.iter().zip(&batch.purposes).filter_map(|(step, purpose)| {
        in_reset |= text(step) == "RESET ALL";
        match purpose {
            Purpose::ResetCheck | Purpose::ResetEnd => {
                in_reset = false;
                Some("reset")
            }
            _ if in_reset => None,
            Purpose::AskWrote => Some("wrote?"),
            Purpose::AskNoEffect => Some("no effect?"),
            Purpose::AskPosition => Some("position?"),
            _ if text(step).contains("synchronous_commit") => Some("durable"),
            _ => Some(text(step)),
        }
    });
    steps.collect::<Vec<_>>().join("; ")
}

/// Every step succeeds, and nothing has a transaction id.
pub fn success(batch: &Batch) -> Replies {
    let completion = |(step, purpose): (&Step, &Purpose)| {
        let tag = match text(step).split(' ').next() {
            Some("COMMIT" | "PREPARE") => CommandTag::Commit,
            Some("insert") => CommandTag::Write,
            _ => CommandTag::Query,
        };
        let cell = match purpose {
            Purpose::AskWrote => "f",
            Purpose::AskNoEffect => "t",
            Purpose::AskPosition => "1:0/10",
            Purpose::AskIsolation => "read committed",
            _ => "0",
        };
        Completion { tag, cell: Some(cell.into()), ..Completion::default() }
    };
    let has = |words| batch.steps.iter().any(|step| text(step).contains(words));
    let ends = |purpose: &Purpose| {
        matches!(purpose, Purpose::Commit | Purpose::Rollback | Purpose::ResetCheck)
    };
    // A test's own transaction never ends.
    let is_idle = !has("txhost_test") && (batch.purposes.iter().any(ends) || has("PREPARED"));
    Replies {
        completions: batch.steps.iter().zip(&batch.purposes).map(completion).collect(),
        sent: batch.steps.len(),
        status: Some(if is_idle {
            TransactionStatus::Idle
        } else {
            TransactionStatus::InTransaction
        }),
        ..Replies::default()
    }
}

/// As `success`, but `fail` takes over at the first step that starts with `step`.
fn failing_at(step: &str, batch: &Batch, fail: impl FnOnce(&mut Replies)) -> Replies {
    let mut replies = success(batch);
    if let Some(index) = batch.steps.iter().position(|other| text(other).starts_with(step)) {
        replies.completions.truncate(index);
        fail(&mut replies);
    }
    replies
}

/// The connection ends in place of the reply to `step`, after an error with these fields.
pub fn lost_at(step: &'static str, last_error: Option<&'static str>) -> impl Fn(&Batch) -> Replies {
    move |batch| {
        failing_at(step, batch, |replies| {
            let last_error = last_error.map(|fields| ServerMessage::new(fields.as_bytes()));
            replies.failure = Some(StepFailure::Lost { last_error, cause: String::new() });
            replies.status = None;
        })
    }
}

/// The server answers `step` with an error, and skips to the Sync.
pub fn refused_at(step: &'static str, sqlstate: &'static str) -> impl Fn(&Batch) -> Replies {
    move |batch| {
        failing_at(step, batch, |replies| {
            let error = ServerMessage::new(format!("VERROR\0C{sqlstate}\0Mrefused\0").as_bytes());
            let has_ended = matches!(step, "COMMIT" | "PREPARE" | "Sync");
            replies.failure = Some(StepFailure::Error(error));
            replies.status =
                Some(if has_ended { TransactionStatus::Idle } else { TransactionStatus::Failed });
        })
    }
}

/// Takes a call through the rules, with the view that they have. Their events stay with them.
pub fn drive(
    rules: &mut Rules,
    call: Call,
    cancelled: bool,
    server: impl Fn(&Batch) -> Replies,
) -> Trace {
    let mut asked = Vec::new();
    rules.start(call, rules.state.view.clone());
    loop {
        match rules.next() {
            Next::Answer(answer) => return (answer.err().map(|error| error.reason), asked),
            Next::Borrow(_) => {
                asked.push("borrow".into());
                rules.borrowed(Ok(ConnectionState::new(None, false)));
            }
            Next::Exchange(batch) => {
                asked.push(summary(&batch));
                let replies = server(&batch);
                rules.replied(batch, replies, cancelled);
            }
            Next::Reach { .. } => {
                asked.push("reach".into());
                rules.reached(false);
            }
            Next::Release { .. } => asked.push("release".into()),
            Next::CommitAndRelease { .. } => asked.push("commit and release".into()),
            Next::Close => asked.push("close".into()),
        }
    }
}

pub fn trace(rules: &mut Rules, call: Call, server: impl Fn(&Batch) -> Replies) -> Trace {
    drive(rules, call, false, server)
}

/// As `trace`, with only the batches.
pub fn run(rules: &mut Rules, call: Call, server: impl Fn(&Batch) -> Replies) -> Trace {
    let (reason, mut asked) = trace(rules, call, server);
    asked.retain(|step| step.contains(';'));
    (reason, asked)
}

pub fn events(rules: &mut Rules) -> Vec<SessionEvent> {
    rules.take_events().collect()
}

pub fn has_escaped(rules: &Rules) -> bool {
    rules.state.events.iter().any(|event| matches!(event, SessionEvent::Escaped(_)))
}

pub fn has_commit_in_doubt(rules: &Rules) -> bool {
    let count = |wanted| rules.state.events.iter().filter(|event| **event == wanted).count();
    count(SessionEvent::CommitStarted) > count(SessionEvent::CommitDecided)
}
