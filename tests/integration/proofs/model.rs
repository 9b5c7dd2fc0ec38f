//! A short run of the model test.

use txhost_tests::model::{Plan, run};

#[tokio::test]
async fn random_scripts_match_the_model() {
    let plan = Plan { scripts: 1200, seed: 4, keep_going: None };
    assert_eq!(run(env!("CARGO_BIN_EXE_txhost-under-test").as_ref(), plan).await, 0);
}
