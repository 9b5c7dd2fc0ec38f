//! Which commits are not awaited.

use txhost_pg::cluster::ResetPolicy;

use super::*;

const READ: &str = "select 1";

fn after_a_read() -> Rules {
    let mut rules = rules(Mode::Direct);
    assert_eq!(run(&mut rules, execute(READ), success), ok(&["BEGIN; select 1; no effect?; Sync"]));
    rules
}

/// Finishes the session, and tells whether it waited for the answer to its COMMIT.
fn awaits_commit(rules: &mut Rules) -> bool {
    let (error, asked) = trace(rules, FINISH, success);
    assert_eq!(error, None);
    let is_awaited = asked.iter().any(|step| step.contains("COMMIT") || step.contains("RELEASE"));
    assert_ne!(is_awaited, asked.contains(&"commit and release".into()), "{asked:?}");
    is_awaited
}

fn is_asked(rules: &mut Rules, sql: &str) -> bool {
    run(rules, execute(sql), success).1.concat().contains("no effect?")
}

fn answering(cell: Option<&'static str>) -> impl Fn(&Batch) -> Replies {
    move |batch| {
        let mut replies = success(batch);
        let step = batch.purposes.iter().position(|purpose| *purpose == Purpose::AskNoEffect);
        replies.completions[step.unwrap()].cell = cell.map(Into::into);
        replies
    }
}

#[test]
fn a_commit_that_the_server_calls_harmless_is_not_awaited_and_tells_nothing() {
    for role in [Role::Master, Role::Replica] {
        let rules = &mut rules_for(role, Mode::Direct);
        rules.state.view.has_replicas = true;
        run(rules, execute(READ), success);
        assert_eq!(trace(rules, FINISH, success), ok(&["commit and release"]));
        assert_eq!((events(rules), rules.summary().in_transaction), (Vec::new(), false));
    }
}

#[test]
fn the_next_borrower_is_told_whose_connection_it_was() {
    let (rules, mut options) = (&mut rules(Mode::Direct), Options::default());
    options.select_schema("acme");
    run(rules, Call::Configure(options.into()), success);
    run(rules, execute(READ), success);
    rules.start(FINISH, rules.state.view.clone());
    let Next::CommitAndRelease { last_borrower } = rules.next() else {
        panic!("the commit is awaited");
    };
    assert!(
        last_borrower == Some(Borrower { component: "shop".into(), schema: Some("acme".into()) })
    );
}

#[test]
fn any_other_answer_ends_the_asking_and_has_the_commit_awaited() {
    for cell in [Some("f"), Some(""), None] {
        let rules = &mut after_a_read();
        run(rules, execute(READ), answering(cell));
        assert!(!is_asked(rules, READ) && awaits_commit(rules));
    }
}

#[test]
fn the_servers_word_covers_no_later_statement() {
    let rules = &mut after_a_read();
    assert_eq!((0..10).filter(|_| is_asked(rules, READ)).count(), 7);
    assert!(awaits_commit(rules));

    let rules = &mut after_a_read();
    run(rules, queue(READ), success);
    assert!(awaits_commit(rules));

    // The statement may have written before it failed.
    let rules = &mut after_a_read();
    run(rules, Call::Block(1, BlockCall::OpenSavepoint), success);
    run(rules, execute(READ), refused_at("select", "22012"));
    run(rules, Call::Block(1, BlockCall::Undo), success);
    assert!(awaits_commit(rules));
}

#[test]
fn after_anything_but_a_plain_read_the_server_is_not_asked() {
    for sql in [INSERT, "select 1 from t for update", "select f()", "notify x", "lock t"] {
        for read_only in [None, Some(true)] {
            let rules = &mut rules(Mode::Direct);
            rules.state.options.read_only = read_only;
            assert!(is_asked(rules, READ), "{sql}");
            assert!(
                !is_asked(rules, sql) && !is_asked(rules, READ) && awaits_commit(rules),
                "{sql}"
            );
        }
    }
}

#[test]
fn a_commit_is_awaited_if_it_is_serializable_or_a_reset_follows_it() {
    let mut sessions = [Mode::Pooler, Mode::Test, Mode::Direct, Mode::Direct].map(rules);
    sessions[2].state.config.reset = ResetPolicy::Always;
    sessions[3].state.options.isolation = Some(Isolation::Serializable);
    for rules in &mut sessions {
        assert!(!is_asked(rules, READ) && awaits_commit(rules));
    }

    let rules = &mut rules(Mode::Direct);
    run(rules, execute("select pg_advisory_lock(1)"), success);
    run(rules, Call::Commit, success);
    assert!(!is_asked(rules, READ) && awaits_commit(rules));
}

#[test]
fn a_commit_that_would_change_how_statements_are_parsed_is_awaited() {
    let rules = &mut rules(Mode::Direct);
    run(rules, execute(READ), |batch| Replies { has_changed_parsing: true, ..success(batch) });
    assert!(awaits_commit(rules));
}

#[test]
fn a_connection_that_a_cancel_may_yet_reach_is_not_handed_on() {
    let rules = &mut rules(Mode::Direct);
    drive(rules, execute(READ), true, success);
    assert_eq!(trace(rules, FINISH, success), ok(&["COMMIT; Sync", "close"]));
}

#[test]
fn the_guests_own_commit_is_awaited() {
    assert_eq!(trace(&mut after_a_read(), Call::Commit, success), ok(&["COMMIT; Sync"]));
}

#[test]
fn a_failed_or_abandoned_reader_does_not_commit() {
    let rules = &mut rules(Mode::Direct);
    let too_large =
        |batch: &Batch| Replies { unread: Some(RowsDropped::TooLarge), ..success(batch) };
    run(rules, execute(READ), too_large);
    assert_eq!(trace(rules, FINISH, success), fails(Reason::TransactionAborted, &[]));

    let rules = &mut after_a_read();
    rules.state.view.is_aborted = true;
    assert_eq!(trace(rules, FINISH, success), fails(Reason::Abandoned, &[]));
}
