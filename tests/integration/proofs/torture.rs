//! A short torture run, with each kind of fault once.

use txhost_tests::torture::{Evidence, Plan, Told, run};

#[tokio::test(flavor = "multi_thread")]
async fn a_short_run_has_no_violation_and_the_checker_can_find_one() {
    let plan = Plan { transfers: 1000, faults: 13, seed: 1, recovers: true };
    let evidence = run(env!("CARGO_BIN_EXE_txhost-under-test").as_ref(), plan).await;
    assert_eq!(evidence.violations(), [""; 0]);
    assert!(evidence.transfers.len() > 900);

    let (index, &(transfer, _)) = evidence
        .history
        .iter()
        .enumerate()
        .find(|(_, (_, told))| *told == Told::Acknowledged)
        .unwrap();
    let finds = |problem: &str, tamper: &dyn Fn(&mut Evidence)| {
        let mut tampered = evidence.clone();
        tamper(&mut tampered);
        let violations = tampered.violations();
        assert!(
            violations.iter().any(|violation| violation.contains(problem)),
            "{problem}: {violations:?}"
        );
    };
    finds("is lost", &|evidence| evidence.transfers.retain(|other| *other != transfer));
    finds("is doubled", &|evidence| evidence.transfers.push(transfer));
    finds("was refused", &|evidence| evidence.history[index].1 = Told::Refused);
    finds("receipts", &|evidence| evidence.receipts.push(transfer.id));
    finds("total balance", &|evidence| evidence.balances[0] += 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn without_recovery_the_checker_fails() {
    let plan = Plan { transfers: 20, faults: 0, seed: 1, recovers: false };
    let evidence = run(env!("CARGO_BIN_EXE_txhost-under-test").as_ref(), plan).await;
    let violations = evidence.violations().join("\n");
    for problem in ["a prepared transaction is left", "a lock is left", "half done"] {
        assert!(violations.contains(problem), "{problem}: {violations}");
    }
}
