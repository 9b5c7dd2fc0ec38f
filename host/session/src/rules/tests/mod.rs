//! Drives the rules directly, with hand-fed replies.

mod endings;
mod events;
mod faults;
mod harness;
mod unawaited;

use txhost_pg::cluster::{Borrower, Position, Role};
use txhost_pg::wire::{CommandTag, RowsDropped};

use self::harness::*;
use super::config::Mode;
use super::*;
use crate::call::{BlockCall, ConnectionFate, CursorCall, HostCall};
use crate::{AtomicMode, Escape, Isolation, Options, Reason};

#[test]
fn a_plain_request_sends_nothing_but_its_statements_and_their_frame() {
    let rules = &mut rules(Mode::Direct);
    assert_eq!(run(rules, execute(INSERT), success).1, ["BEGIN; insert into t values (1); Sync"]);
    assert_eq!(run(rules, FINISH, success), (None, vec!["COMMIT; Sync".into()]));
}

#[test]
fn the_example_in_the_docs_holds() {
    let rules = &mut rules(Mode::Direct);
    assert_eq!(trace(rules, Call::Block(1, BlockCall::OpenSavepoint), success), ok(&[]));
    let sent = ["borrow", "BEGIN; SAVEPOINT txhost_1; insert into t values (1); Sync"];
    assert_eq!(trace(rules, execute(INSERT), success), ok(&sent));
    assert_eq!(trace(rules, Call::Block(1, BlockCall::Keep), success), ok(&[]));
    assert_eq!(trace(rules, FINISH, success), ok(&["COMMIT; Sync", "release"]));
    assert_eq!(events(rules), COMMITTED);
}

#[test]
fn a_kept_savepoint_is_released_with_the_next_statement() {
    let rules = &mut rules(Mode::Direct);
    run(rules, Call::Block(1, BlockCall::OpenSavepoint), success);
    run(rules, execute(INSERT), success);
    run(rules, Call::Block(1, BlockCall::Keep), success);
    assert_eq!(
        trace(rules, execute("select 1"), success),
        ok(&["RELEASE txhost_1; select 1; Sync"])
    );
}

#[test]
fn undoing_a_savepoint_ends_the_failure_inside_it() {
    for mode in MODES {
        let rules = &mut after_a_write(mode);
        run(rules, Call::Block(1, BlockCall::OpenSavepoint), success);
        run(rules, execute("select 1"), refused_at("select", "22012"));
        assert!(rules.summary().failed);
        let sent = ["ROLLBACK TO txhost_1; RELEASE txhost_1; Sync"];
        assert_eq!(trace(rules, Call::Block(1, BlockCall::Undo), success), ok(&sent));
        assert_eq!((run(rules, FINISH, success).0, events(rules)), (None, COMMITTED.into()));
    }
}
