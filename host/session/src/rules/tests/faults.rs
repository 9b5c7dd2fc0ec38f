//! The rules, driven by replies that a real server gives only at a bad moment.

use super::*;

#[test]
fn only_the_tag_commit_is_a_commit() {
    let rules = &mut rules(Mode::Direct);
    run(rules, execute("insert into t values (1)"), success);
    let rolled_back = |batch: &Batch| {
        let mut replies = success(batch);
        replies.completions.iter_mut().for_each(|done| done.tag = CommandTag::Other);
        replies
    };
    assert_eq!(run(rules, Call::Commit, rolled_back).0, Some(Reason::TransactionAborted));
    assert!(!has_escaped(rules));
}

#[test]
fn a_lost_commit_is_unknown_unless_the_last_error_proves_that_it_never_ran() {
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
    assert_eq!(run(rules, FINISH, lost_at("RESET ALL", None)).0, None);
    assert!(rules.state.connection.is_none() && !has_commit_in_doubt(rules));
}

#[test]
fn a_commit_is_unknown_even_if_the_replies_end_in_the_reset_before_it() {
    let rules = &mut rules(Mode::Direct);
    let other = Borrower { component: "other".into(), schema: None };
    rules.state.connection = Some(ConnectionState::new(Some(other), true));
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
    assert_eq!(run(rules, Call::Rollback(ConnectionFate::Keep), lost_at("ROLLBACK", None)).0, None);
    assert_eq!(
        run(rules, execute("select 1"), success),
        (Some(Reason::ConnectionLost), Vec::new())
    );
}

#[test]
fn a_stream_cannot_go_on_past_rows_that_were_lost() {
    let rules = &mut rules(Mode::Direct);
    let Call::Execute(declare) = execute("select 1") else { unreachable!() };
    run(rules, Call::Cursor(1, CursorCall::Open { declare, batch_size: 10 }), success);
    run(rules, Call::Block(2, BlockCall::OpenSavepoint), success);
    let too_large =
        |batch: &Batch| Replies { unread: Some(RowsDropped::TooLarge), ..success(batch) };
    assert_eq!(
        run(rules, Call::Cursor(1, CursorCall::Fetch), too_large).0,
        Some(Reason::ResultTooLarge)
    );
    assert_eq!(run(rules, Call::Block(2, BlockCall::Undo), success).0, None);
    assert_eq!(
        run(rules, Call::Cursor(1, CursorCall::Fetch), success).0,
        Some(Reason::StreamEnded)
    );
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
