//! The rules, driven by replies that a real server gives only at a bad moment.

use parking_lot::Mutex;
use txhost_pg::cluster::DatabaseSettings;
use txhost_pg::wire::{
    Completion, Reuse, ServerMessage, Statement, Status, Step, StepFailure, Tag, Unread,
};

use super::*;
use crate::call::{Origin, Query};
use crate::{Options, Reason, sql};

fn rules(mode: Mode) -> Rules {
    let scope = Scope::without_databases("shop".into(), Default::default());
    let settings = DatabaseSettings::new(Vec::new());
    Rules::of(State::new(
        scope,
        "main".into(),
        &settings,
        mode,
        Role::Master,
        Arc::new(Mutex::default()),
    ))
}

fn execute(sql: &str) -> Call {
    let statement = Statement {
        sql: sql.into(),
        param_sets: vec![Vec::new()],
        keeps_rows: true,
        reuse: Reuse::Prepared,
    };
    Call::Execute(Query {
        statement: statement.into(),
        class: sql::classify(sql).unwrap(),
        origin: Origin::Call,
        _charge: None,
    })
}

fn text(step: &Step) -> &str {
    match step {
        Step::Command { sql, .. } => sql,
        Step::Execute { statement, .. } => &statement.sql,
        Step::Flush => "Flush",
        _ => "Sync",
    }
}

/// Every step succeeds, and nothing has a transaction id.
fn success(batch: &Batch) -> Replies {
    let completion = |step| {
        let tag = match text(step).split(' ').next() {
            Some("COMMIT") => Tag::Commit,
            Some("insert") => Tag::Write,
            _ => Tag::Query,
        };
        Completion {
            tag,
            cell: Some(if text(step).contains("xact_id") { "f" } else { "0" }.into()),
            ..Completion::default()
        }
    };
    let has_ended =
        batch.purposes.iter().any(|purpose| matches!(purpose, Purpose::Commit | Purpose::Rollback));
    let status = Some(if has_ended { Status::Idle } else { Status::InTransaction });
    Replies {
        completions: batch.steps.iter().map(completion).collect(),
        sent: batch.steps.len(),
        status,
        ..Replies::default()
    }
}

/// The connection ends in place of the reply to `step`, with these fields as its last words.
fn lost_at(step: &'static str, last_error: Option<&'static str>) -> impl Fn(&Batch) -> Replies {
    move |batch| {
        let mut replies = success(batch);
        if let Some(index) = batch.steps.iter().position(|other| text(other).starts_with(step)) {
            let last_error = last_error.map(|fields| ServerMessage::new(fields.as_bytes()));
            replies.completions.truncate(index);
            (replies.failure, replies.status) =
                (Some(StepFailure::Lost { last_error, cause: String::new() }), None);
        }
        replies
    }
}

/// The call's error, and each batch that it sent.
fn run(
    rules: &mut Rules,
    call: Call,
    server: impl Fn(&Batch) -> Replies,
) -> (Option<Reason>, Vec<String>) {
    let mut sent = Vec::new();
    rules.start(call, false);
    loop {
        match rules.next(false) {
            Next::Answer(answer) => return (answer.err().map(|error| error.reason), sent),
            Next::Borrow(_) => {
                rules.borrowed(Ok(ConnectionState::new(None, false, Arc::default())))
            }
            Next::Exchange(batch) => {
                sent.push(batch.steps.iter().map(text).collect::<Vec<_>>().join("; "));
                let replies = server(&batch);
                rules.replied(batch, replies, false);
            }
            _ => {}
        }
    }
}

fn has_escaped(rules: &Rules) -> bool {
    rules.state.scope.effects.escape().is_some()
}

#[test]
fn a_plain_request_sends_nothing_but_its_statements_and_their_frame() {
    let rules = &mut rules(Mode::Direct);
    assert_eq!(run(rules, execute("select 1"), success).1, ["BEGIN; select 1; Sync"]);
    assert_eq!(
        run(rules, Call::Finish { is_last: true }, success),
        (None, vec!["COMMIT; Sync".into()])
    );
}

#[test]
fn only_the_tag_commit_is_a_commit() {
    let rules = &mut rules(Mode::Direct);
    run(rules, execute("insert into t values (1)"), success);
    let rolled_back = |batch: &Batch| {
        let mut replies = success(batch);
        replies.completions.iter_mut().for_each(|done| done.tag = Tag::Other);
        replies
    };
    assert_eq!(run(rules, Call::Commit, rolled_back).0, Some(Reason::TransactionAborted));
    assert!(!has_escaped(rules));
}

#[test]
fn last_words_leave_a_commit_unknown_unless_they_prove_that_it_never_ran() {
    const ADMIN: Option<&str> = Some("SFATAL\0VFATAL\0C57P01\0RProcessInterrupts\0");
    for (step, last_error, is_unknown) in [
        ("COMMIT", None, true),
        ("COMMIT", ADMIN, true),
        ("COMMIT", Some("SFATAL\0VFATAL\0C25P03\0RProcessInterrupts\0"), false),
        ("SET CONSTRAINTS", None, true),
        ("SET CONSTRAINTS", Some("SFATAL\0C08P01\0"), true),
        ("SET CONSTRAINTS", ADMIN, false),
    ] {
        let rules = &mut rules(Mode::Pooler);
        run(rules, execute("insert into t values (f())"), success);
        let reason = run(rules, Call::Commit, lost_at(step, last_error)).0;
        let expected = if is_unknown { Reason::CommitUnknown } else { Reason::ConnectionLost };
        assert_eq!(
            (reason, has_escaped(rules)),
            (Some(expected), is_unknown),
            "{step} {last_error:?}"
        );
    }
}

#[test]
fn a_commit_stands_whatever_becomes_of_the_reset_behind_it() {
    let rules = &mut rules(Mode::Direct);
    run(rules, execute("insert into t values (f())"), success);
    assert_eq!(run(rules, Call::Finish { is_last: true }, lost_at("RESET ALL", None)).0, None);
    assert!(rules.state.connection.is_none() && !rules.state.scope.effects.has_commit_in_doubt());
}

#[test]
fn a_commit_is_unknown_even_if_the_replies_end_in_the_reset_before_it() {
    let rules = &mut rules(Mode::Direct);
    let other = Borrower { component: "other".into(), schema: None };
    rules.state.connection = Some(ConnectionState::new(Some(other), true, Arc::default()));
    rules.state.options.autocommit = Some(true);
    let reason = run(rules, execute("insert into t values (1)"), lost_at("RESET ALL", None)).0;
    assert_eq!(reason, Some(Reason::CommitUnknown));
}

#[test]
fn a_setting_that_went_with_its_connection_is_never_missed_in_silence() {
    let rules = &mut rules(Mode::Direct);
    run(rules, execute("set search_path = other"), success);
    run(rules, Call::Commit, success);
    run(rules, execute("select 1"), success);
    assert_eq!(
        run(
            rules,
            Call::Rollback(super::super::call::ConnectionFate::Keep),
            lost_at("ROLLBACK", None)
        )
        .0,
        None
    );
    assert_eq!(
        run(rules, execute("select 1"), success),
        (Some(Reason::ConnectionLost), Vec::new())
    );
}

#[test]
fn a_stream_cannot_go_on_past_rows_that_were_lost() {
    let rules = &mut rules(Mode::Direct);
    let Call::Execute(declare) = execute("select 1") else { unreachable!() };
    run(rules, Call::OpenCursor { id: 1, declare, batch_size: 10 }, success);
    run(rules, Call::OpenSavepoint(2), success);
    let too_large = |batch: &Batch| Replies { unread: Some(Unread::TooLarge), ..success(batch) };
    assert_eq!(run(rules, Call::Fetch(1), too_large).0, Some(Reason::ResultTooLarge));
    assert_eq!(run(rules, Call::UndoBlock(2), success).0, None);
    assert_eq!(run(rules, Call::Fetch(1), success).0, Some(Reason::StreamEnded));
}

#[test]
fn under_autocommit_the_server_says_whether_a_query_wrote() {
    for has_id in [false, true] {
        let rules = &mut rules(Mode::Direct);
        run(
            rules,
            Call::Configure(Box::new(Options { autocommit: Some(true), ..Options::default() })),
            success,
        );
        let server = |batch: &Batch| {
            let mut replies = success(batch);
            replies.completions[1].cell = Some(if has_id { "t" } else { "f" }.into());
            replies
        };
        assert_eq!(
            (run(rules, execute("select * from v"), server).0, has_escaped(rules)),
            (None, has_id)
        );
    }
}
