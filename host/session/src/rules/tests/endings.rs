//! Each way in which a transaction can end, in each mode.

use super::*;
use crate::rules::SessionEvent::{CommitDecided, CommitStarted, Escaped};

const TEST_COMMIT: &str = "SAVEPOINT txhost_check; SET CONSTRAINTS ALL IMMEDIATE; \
                           ROLLBACK TO txhost_check; RELEASE txhost_test; reset; Sync";
const TEST_ROLLBACK: &str = "ROLLBACK TO txhost_test; RELEASE txhost_test; reset; Sync";
const REFUSED: [SessionEvent; 2] = [CommitStarted, CommitDecided];
const IN_DOUBT: [SessionEvent; 2] = [CommitStarted, Escaped(Escape::Commit)];

fn commit(mode: Mode) -> &'static str {
    match mode {
        Mode::Direct => "COMMIT; Sync",
        Mode::Pooler => "COMMIT; reset; Sync",
        Mode::Test => TEST_COMMIT,
    }
}

fn rollback(mode: Mode) -> &'static str {
    match mode {
        Mode::Direct => "ROLLBACK; Sync",
        Mode::Pooler => "ROLLBACK; reset; Sync",
        Mode::Test => TEST_ROLLBACK,
    }
}

/// The start of the step that makes the transaction's writes count.
fn commit_step(mode: Mode) -> &'static str {
    if mode == Mode::Test { "RELEASE txhost_test" } else { "COMMIT" }
}

/// `batch` ends a transaction of a session that goes on. Only a pooler's connection is then freed.
fn going_on(mode: Mode, batch: &str) -> Vec<&str> {
    [batch].into_iter().chain((mode == Mode::Pooler).then_some("release")).collect()
}

/// Runs `scenario` on a session that has written, once for each mode.
fn in_each_mode(scenario: impl Fn(&mut Rules, Mode)) {
    for mode in MODES {
        println!("{mode:?}");
        scenario(&mut after_a_write(mode), mode);
    }
}

/// The same, for the modes that take part in a two-phase commit, once the session has prepared.
fn once_prepared(scenario: impl Fn(&mut Rules, Mode)) {
    for (mode, reset) in [(Mode::Direct, ""), (Mode::Pooler, "reset; ")] {
        let rules = &mut after_a_write(mode);
        let check = ["SET CONSTRAINTS ALL IMMEDIATE; Sync"];
        assert_eq!(trace(rules, Call::Host(HostCall::Check), success), ok(&check));
        let prepare = format!("SET role TO DEFAULT; durable; PREPARE TRANSACTION 'x'; {reset}Sync");
        assert_eq!(
            trace(rules, Call::Host(HostCall::Prepare("x".into())), success),
            ok(&[&prepare])
        );
        assert_eq!(events(rules), []);
        scenario(rules, mode);
    }
}

#[test]
fn the_last_commit_frees_the_connection() {
    in_each_mode(|rules, mode| {
        assert_eq!(trace(rules, FINISH, success), ok(&[commit(mode), "release"]));
        assert_eq!(events(rules), COMMITTED);
    });
}

#[test]
fn a_session_that_ran_nothing_ends_without_a_connection() {
    for mode in MODES {
        for call in [FINISH, Call::Commit, Call::Rollback(ConnectionFate::Release)] {
            let rules = &mut rules(mode);
            assert_eq!((trace(rules, call, success), events(rules)), (ok(&[]), vec![]));
        }
    }
}

#[test]
fn the_guests_commit_lets_the_session_go_on() {
    in_each_mode(|rules, mode| {
        assert_eq!(trace(rules, Call::Commit, success), ok(&going_on(mode, commit(mode))));
        assert_eq!(events(rules), COMMITTED);
        assert!(!rules.summary().in_transaction);
    });
}

#[test]
fn the_guests_commit_of_a_read_asks_whether_it_wrote_and_is_no_escape() {
    for mode in MODES {
        let rules = &mut rules(mode);
        rules.state.options.isolation = Some(Isolation::Serializable);
        run(rules, execute("select 1"), success);
        let batch = format!("wrote?; {}", commit(mode));
        assert_eq!(trace(rules, Call::Commit, success), ok(&going_on(mode, &batch)));
        assert_eq!(events(rules), [CommitStarted, CommitDecided]);
    }
}

#[test]
fn queued_writes_travel_with_the_commit() {
    in_each_mode(|rules, mode| {
        assert_eq!(trace(rules, queue(INSERT), success), ok(&[]));
        let batch = format!("{INSERT}; Flush; {}", commit(mode));
        assert_eq!(trace(rules, FINISH, success), ok(&[&batch, "release"]));
        assert_eq!(events(rules), COMMITTED);
    });
}

#[test]
fn a_queued_write_that_fails_keeps_the_session_failed_after_the_guests_commit() {
    in_each_mode(|rules, mode| {
        run(rules, queue(INSERT), success);
        let (reason, sent) = run(rules, Call::Commit, refused_at("insert", "23505"));
        assert_eq!((reason, &*sent[1]), (Some(Reason::Sql), rollback(mode)));
        assert_eq!(events(rules), REFUSED);
        assert_eq!(trace(rules, FINISH, success), fails(Reason::TransactionAborted, &[]));
    });
}

#[test]
fn the_guests_rollback_drops_the_queue_and_lets_the_session_go_on() {
    in_each_mode(|rules, mode| {
        run(rules, queue(INSERT), success);
        let call = Call::Rollback(ConnectionFate::Keep);
        assert_eq!(trace(rules, call, success), ok(&going_on(mode, rollback(mode))));
        assert_eq!((run(rules, FINISH, success), events(rules)), (ok(&[]), vec![]));
    });
}

#[test]
fn close_rolls_back_and_frees_the_connection() {
    in_each_mode(|rules, mode| {
        let call = Call::Close(ConnectionFate::Release);
        assert_eq!(trace(rules, call, success), ok(&[rollback(mode), "release"]));
        assert_eq!(events(rules), []);
    });
}

#[test]
fn invalidate_closes_any_connection_but_a_tests() {
    in_each_mode(|rules, mode| {
        let fate = if mode == Mode::Test { "release" } else { "close" };
        let call = Call::Close(ConnectionFate::Discard);
        assert_eq!(trace(rules, call, success), ok(&[rollback(mode), fate]));
    });
}

#[test]
fn a_rollback_that_is_not_confirmed_closes_the_connection_and_still_succeeds() {
    in_each_mode(|rules, mode| {
        let call = Call::Rollback(ConnectionFate::Release);
        assert_eq!(trace(rules, call, lost_at("ROLLBACK", None)), ok(&[rollback(mode), "close"]));
    });
}

#[test]
fn an_atomic_block_commits_when_kept_and_rolls_back_when_undone() {
    in_each_mode(|rules, mode| {
        let open = |id| Call::Block(id, BlockCall::OpenAtomic(AtomicMode::Append));
        assert_eq!(trace(rules, open(1), success), ok(&[]));
        let kept = trace(rules, Call::Block(1, BlockCall::Keep), success);
        assert_eq!((kept, events(rules)), (ok(&going_on(mode, commit(mode))), COMMITTED.into()));

        run(rules, open(2), success);
        run(rules, execute(INSERT), success);
        let undone = trace(rules, Call::Block(2, BlockCall::Undo), success);
        assert_eq!((undone, events(rules)), (ok(&going_on(mode, rollback(mode))), vec![]));
    });
}

#[test]
fn an_atomic_block_that_is_left_open_is_rolled_back_at_the_end() {
    in_each_mode(|rules, mode| {
        run(rules, Call::Block(1, BlockCall::OpenAtomic(AtomicMode::Append)), success);
        assert_eq!(trace(rules, FINISH, success), ok(&[rollback(mode), "release"]));
        assert_eq!(events(rules), []);
    });
}

#[test]
fn autocommit_needs_no_begin_on_a_direct_connection() {
    for mode in MODES {
        let rules = &mut autocommitting(mode);
        let begin = if mode == Mode::Test { "SAVEPOINT txhost_test" } else { "BEGIN" };
        let batch = match mode {
            Mode::Direct => format!("{INSERT}; Flush; Sync"),
            _ => format!("{begin}; DISCARD SEQUENCES; {INSERT}; Flush; {}", commit(mode)),
        };
        assert_eq!(run(rules, execute(INSERT), success), ok(&[&batch]));
        assert_eq!(events(rules), [CommitStarted, CommitDecided, Escaped(Escape::AutocommitWrite)]);
    }
}

#[test]
fn under_autocommit_an_error_ends_only_its_own_transaction() {
    for mode in MODES {
        let rules = &mut autocommitting(mode);
        let step = if mode == Mode::Direct { "Sync" } else { "insert" };
        assert_eq!(run(rules, execute(INSERT), refused_at(step, "23505")).0, Some(Reason::Sql));
        assert_eq!(events(rules), REFUSED);
        assert!(!rules.summary().failed && !rules.summary().in_transaction);
    }
}

#[test]
fn close_commits_what_was_queued_under_autocommit_and_rollback_drops_it() {
    for mode in MODES {
        for (end, commits) in [(Call::Close as fn(_) -> _, true), (Call::Rollback, false)] {
            let rules = &mut autocommitting(mode);
            run(rules, queue(INSERT), success);
            let (reason, sent) = run(rules, end(ConnectionFate::Release), success);
            assert_eq!((reason, sent.len(), has_escaped(rules)), (None, commits.into(), commits));
        }
    }
}

#[test]
fn a_failed_transaction_is_never_sent_a_commit() {
    in_each_mode(|rules, mode| {
        run(rules, execute("select 1"), refused_at("select", "22012"));
        assert_eq!(trace(rules, FINISH, success), fails(Reason::TransactionAborted, &[]));
        let rolled_back = fails(Reason::TransactionAborted, &going_on(mode, rollback(mode)));
        assert_eq!((trace(rules, Call::Commit, success), events(rules)), (rolled_back, vec![]));
    });
}

#[test]
fn a_commit_that_the_server_refuses_is_decided_and_no_escape() {
    in_each_mode(|rules, mode| {
        let (step, then) = match mode {
            Mode::Direct => ("COMMIT", vec![]),
            Mode::Pooler => ("COMMIT", vec!["release"]),
            // Only the check has failed, inside the test's transaction.
            Mode::Test => ("SET CONSTRAINTS", vec![TEST_ROLLBACK]),
        };
        let expected = fails(Reason::Sql, &[vec![commit(mode)], then].concat());
        assert_eq!(trace(rules, Call::Commit, refused_at(step, "23505")), expected);
        assert_eq!(events(rules), REFUSED);
        assert!(!rules.summary().in_transaction);
    });
}

#[test]
fn a_link_that_breaks_before_the_commit_loses_the_transaction() {
    in_each_mode(|rules, _| {
        let lost = fails(Reason::ConnectionLost, &["select 1; Sync", "close"]);
        assert_eq!(trace(rules, execute("select 1"), lost_at("select", None)), lost);
        assert_eq!(trace(rules, FINISH, success), fails(Reason::TransactionAborted, &[]));
        assert_eq!(events(rules), []);
    });
}

#[test]
fn a_link_that_breaks_during_the_commit_leaves_it_in_doubt_and_forbids_a_replay() {
    in_each_mode(|rules, mode| {
        let unknown = fails(Reason::CommitUnknown, &[commit(mode), "close"]);
        assert_eq!(trace(rules, FINISH, lost_at(commit_step(mode), None)), unknown);
        assert_eq!(events(rules), IN_DOUBT);
    });
}

#[test]
fn a_link_that_was_broken_before_the_commit_was_sent_leaves_no_doubt() {
    in_each_mode(|rules, mode| {
        let unsent = |batch: &Batch| Replies { sent: 0, ..lost_at("", None)(batch) };
        let lost = fails(Reason::ConnectionLost, &[commit(mode), "close"]);
        assert_eq!((trace(rules, FINISH, unsent), events(rules)), (lost, REFUSED.into()));
    });
}

#[test]
fn a_link_that_breaks_during_a_read_only_commit_leaves_no_doubt() {
    for mode in MODES {
        let rules = &mut rules_for(Role::Replica, mode);
        rules.state.options.isolation = Some(Isolation::Serializable);
        run(rules, execute("select 1"), success);
        let lost = fails(Reason::ConnectionLost, &[commit(mode), "close"]);
        assert_eq!(trace(rules, FINISH, lost_at(commit_step(mode), None)), lost);
        assert_eq!(events(rules), []);
    }
}

#[test]
fn a_commit_that_a_cancel_may_have_met_is_in_doubt() {
    in_each_mode(|rules, mode| {
        let unknown = fails(Reason::CommitUnknown, &[commit(mode)]);
        assert_eq!(
            (drive(rules, FINISH, true, success), events(rules)),
            (unknown, IN_DOUBT.into())
        );
        let fate = if mode == Mode::Test { "release" } else { "close" };
        assert_eq!(trace(rules, Call::Rollback(ConnectionFate::Release), success), ok(&[fate]));
    });
}

#[test]
fn a_commit_that_a_standby_has_not_confirmed_is_in_doubt() {
    in_each_mode(|rules, _| {
        let unreplicated = |batch: &Batch| Replies { unreplicated: true, ..success(batch) };
        assert_eq!(run(rules, FINISH, unreplicated).0, Some(Reason::CommitUnknown));
        assert_eq!(events(rules), IN_DOUBT);
    });
}

#[test]
fn an_aborted_session_sends_no_commit_but_still_rolls_back() {
    in_each_mode(|rules, mode| {
        rules.state.view.is_aborted = true;
        assert_eq!(trace(rules, FINISH, success), fails(Reason::Abandoned, &[]));
        let call = Call::Rollback(ConnectionFate::Release);
        assert_eq!(trace(rules, call, success), ok(&[rollback(mode), "release"]));
        assert_eq!(events(rules), []);
    });
}

#[test]
fn a_prepared_transaction_is_resolved_on_the_connection_that_it_kept() {
    for (commits, sql) in
        [(true, "COMMIT PREPARED 'x'; Sync"), (false, "ROLLBACK PREPARED 'x'; Sync")]
    {
        once_prepared(|rules, _| {
            let call = Call::Host(HostCall::Resolve { commits });
            assert_eq!(trace(rules, call, success), ok(&[sql, "release"]));
        });
    }
}

#[test]
fn after_a_lost_link_only_a_commit_is_worth_another_connection() {
    once_prepared(|rules, _| {
        let resolve = |commits| Call::Host(HostCall::Resolve { commits });
        let sql = "COMMIT PREPARED 'x'; Sync";
        let lost = fails(Reason::ConnectionLost, &[sql, "close"]);
        assert_eq!(trace(rules, resolve(true), lost_at("COMMIT", None)), lost);
        assert_eq!(trace(rules, resolve(false), success), ok(&[]));
        assert_eq!(trace(rules, resolve(true), success), ok(&["borrow", sql, "release"]));
    });
}

#[test]
fn a_prepare_that_fails_is_no_escape() {
    for mode in [Mode::Direct, Mode::Pooler] {
        let prepare = || Call::Host(HostCall::Prepare("x".into()));
        let rules = &mut after_a_write(mode);
        assert_eq!(run(rules, prepare(), refused_at("PREPARE", "55000")).0, Some(Reason::Sql));
        assert_eq!(events(rules), []);
        let rules = &mut after_a_write(mode);
        assert_eq!(run(rules, prepare(), lost_at("PREPARE", None)).0, Some(Reason::ConnectionLost));
        assert_eq!(events(rules), []);
    }
}
