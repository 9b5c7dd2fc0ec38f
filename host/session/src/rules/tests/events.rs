//! What the rules tell the rest of the invocation, and what they make of its view.

use txhost_pg::wire::Step;

use super::*;

fn position() -> Position {
    "1:0/10".parse().unwrap()
}

#[test]
fn with_replicas_a_commit_tells_its_position() {
    let rules = &mut after_a_write(Mode::Direct);
    rules.state.view.has_replicas = true;
    assert_eq!(run(rules, FINISH, success), ok(&["COMMIT; position?; Sync"]));
    assert_eq!(events(rules).last(), Some(&SessionEvent::WroteAt(position())));
}

#[test]
fn with_replicas_a_commit_in_doubt_keeps_reads_on_the_master() {
    let rules = &mut after_a_write(Mode::Direct);
    rules.state.view.has_replicas = true;
    run(rules, FINISH, lost_at("COMMIT", None));
    assert_eq!(events(rules).last(), Some(&SessionEvent::WroteAt(Position::UNKNOWN)));
}

#[test]
fn a_replica_session_leaves_a_node_that_lacks_the_invocations_own_commit() {
    let rules = &mut rules_for(Role::Replica, Mode::Direct);
    run(rules, execute("select 1"), success);
    rules.state.view.required_position = position();
    let (leave, again) = ("ROLLBACK; Sync", "BEGIN READ ONLY; select 2; no effect?; Sync");
    let asked = ["reach", "SHOW transaction_isolation; Sync", leave, "release", "borrow", again];
    assert_eq!(trace(rules, execute("select 2"), success), ok(&asked));
}

#[test]
fn a_standby_that_refuses_a_read_is_reported() {
    let rules = &mut rules_for(Role::Replica, Mode::Direct);
    run(rules, execute("select 1"), success);
    rules.state.connection.as_mut().unwrap().capabilities.is_standby = true;
    run(rules, execute("select 2"), refused_at("select", "0A000"));
    assert_eq!(events(rules), [SessionEvent::StandbyRefused]);
    rules.state.view.avoids_standbys = true;
    assert_eq!(rules.state.position_to_borrow(), Position::UNKNOWN);
}

#[test]
fn ddl_is_reported_and_keeps_other_sessions_from_the_cache() {
    let first = &mut rules(Mode::Direct);
    run(first, execute("create table t ()"), success);
    assert_eq!(events(first), [SessionEvent::RanDdl]);

    for has_run_ddl in [false, true] {
        let other = &mut rules(Mode::Direct);
        other.state.view.has_run_ddl = has_run_ddl;
        let server = |batch: &Batch| {
            let Step::Execute { identity, .. } = &batch.steps[1] else { panic!("no statement") };
            assert_eq!(identity.is_none(), has_run_ddl);
            success(batch)
        };
        assert_eq!(run(other, execute("select 1"), server).1.len(), 1);
    }
}

#[test]
fn only_a_master_session_hands_its_schema_on() {
    for (role, is_handed_on) in [(Role::Master, true), (Role::Replica, false)] {
        let (rules, mut options) = (&mut rules_for(role, Mode::Direct), Options::default());
        options.select_schema("acme");
        let event = SessionEvent::IdentityChanged(options.identity.clone().into());
        run(rules, Call::Configure(options.into()), success);
        assert_eq!(events(rules), Vec::from_iter(is_handed_on.then_some(event)));
        run(rules, execute("select 1"), success);
        assert_eq!(rules.schema().map(|schema| &**schema), Some("acme"));
    }
}

#[test]
fn the_resets_before_and_after_a_session_have_different_seeds() {
    let rules = &mut rules(Mode::Direct);
    let other = Borrower { component: "other".into(), schema: None };
    let connection = rules.state.connection.insert(ConnectionState::new(Some(other), true));
    connection.seeds = [0.25, 0.5];
    run(rules, queue("insert into t values (f())"), success);
    let server = |batch: &Batch| {
        let seeds = batch.steps.iter().filter_map(|step| match step {
            Step::Command { sql, params, .. } if sql.contains("setseed") => Some(&params[0]),
            _ => None,
        });
        assert_eq!(seeds.collect::<Vec<_>>(), ["0.25", "0.5"]);
        success(batch)
    };
    assert_eq!(run(rules, FINISH, server).1.len(), 1);
}
