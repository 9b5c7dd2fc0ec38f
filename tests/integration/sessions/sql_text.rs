//! Transaction control is recognised in any spelling, and only where it really is.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const CONTROL: [&str; 16] = [
    "begin",
    "begin isolation level serializable",
    "start transaction",
    "commit",
    "commit and chain",
    "commit work",
    "end",
    "end transaction",
    "rollback",
    "abort",
    "savepoint s",
    "release savepoint s",
    "rollback to s",
    "prepare transaction 'x'",
    "prepare transaction $t$x$t$",
    "commit prepared 'x'",
];

const BLANKS: [&str; 10] = [
    " ",
    "\n",
    "\t",
    "\r\n",
    "\x0c",
    "/**/",
    "/* ' /* ; commit */ $$ */",
    "-- \" ; /*\n",
    "--\r",
    "/*--*/",
];

/// Each decoy is a select list whose text only looks like the end of a statement.
const DECOYS: [&str; 9] = [
    "'; commit'",
    "'it''s; commit; --'",
    r"e'\'; commit; '",
    r"'\'",
    "$$; commit; $$",
    "$a$ $$; commit; $b$ $a$",
    "1 as \"; commit; \"\"\"",
    "1 as a$b$",
    "case when true then 'é' end",
];

fn blanks(random: &mut StdRng, least: usize) -> String {
    (0..random.random_range(least..4)).map(|_| *BLANKS.choose(random).unwrap()).collect()
}

fn disguise(random: &mut StdRng, statement: &str) -> String {
    let mut text = blanks(random, 0) + &";".repeat(random.random_range(0..2)) + &blanks(random, 0);
    for word in statement.split(' ') {
        text.extend(word.chars().map(|c| {
            if !word.contains('$') && random.random() { c.to_ascii_uppercase() } else { c }
        }));
        text += &blanks(random, 1);
    }
    text + &";".repeat(random.random_range(0..3))
}

#[tokio::test]
async fn transaction_control_is_refused_in_any_disguise_and_decoys_run() {
    let app = App::start().await;
    let random = &mut StdRng::seed_from_u64(2);
    let (mut steps, mut refused) = (vec![insert(1)], vec![false]);
    for _ in 0..600 {
        let control = *CONTROL.choose(random).unwrap();
        let decoy = format!(
            "{}select {}{}",
            blanks(random, 0),
            DECOYS.choose(random).unwrap(),
            blanks(random, 0)
        );
        steps.extend([
            sql(&disguise(random, control)),
            sql(&format!("{decoy};{}", disguise(random, control))),
            sql(&decoy),
        ]);
        refused.extend([true, true, false]);
    }
    for ((step, entry), refused) in steps.iter().zip(app.probe(&steps).await).zip(refused) {
        assert_eq!(
            entry["error"]["reason"].as_str(),
            refused.then_some("transaction-control"),
            "{step} gave {entry}"
        );
    }
    assert_eq!(app.db.ids().await, NONE);
}

#[tokio::test]
async fn a_refused_statement_leaves_the_transaction_healthy() {
    let app = App::start().await;
    let refusals = [
        (sql("insert into t values (8); insert into t values (9)"), "several-statements"),
        (sql(" -- nothing"), "bad-sql"),
        (sql("select '\0'"), "bad-sql"),
        (sql("copy t from stdin"), "bad-sql"),
        (sql("copy t to stdout"), "bad-sql"),
        (sql("select $1::int"), "bad-parameter"),
        (bound("select $1::int2", json!([40_000])), "bad-parameter"),
        (bound("select $1::int", json!([true])), "bad-parameter"),
        (bound("select $1::int", json!([1.5])), "bad-parameter"),
        (bound("select $1::int", json!([[1]])), "bad-parameter"),
        (bound("select $1::int[]", json!([[[1], [2, 3]]])), "bad-parameter"),
    ];
    for (id, (step, reason)) in (0..).zip(&refusals) {
        assert_error(&app.run([step.clone(), insert(id)]).await.results()[0], "invalid", reason);
    }
    assert_eq!(app.db.ids().await.len(), refusals.len());
}

#[tokio::test]
async fn a_function_body_with_its_own_begin_and_end_is_one_statement() {
    let app = App::start().await;
    let function = "create function two() returns int begin atomic select 1; select 2; end";
    assert_eq!(app.run([sql(function), sql("select two()")]).await.cell(), 2);
}

#[tokio::test]
async fn code_on_the_server_cannot_commit_either() {
    let app = App::start().await;
    assert_eq!(
        app.probe([insert(1), sql("do $$ begin commit; end $$")]).await[1]["error"]["sqlstate"],
        "2D000"
    );
    assert_eq!(app.db.ids().await, NONE);
}
