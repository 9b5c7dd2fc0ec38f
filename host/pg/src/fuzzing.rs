//! What the seeded fuzz tests share. `make fuzz` runs them for longer, by `TXHOST_FUZZ_ROUNDS`.

use rand::SeedableRng;
use rand::rngs::StdRng;

/// Runs `round` with one seed after another, and names the seed that fails.
pub fn rounds(round: impl Fn(&mut StdRng) + std::panic::RefUnwindSafe) {
    let rounds =
        std::env::var("TXHOST_FUZZ_ROUNDS").map_or(5_000, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        let outcome = std::panic::catch_unwind(|| round(&mut StdRng::seed_from_u64(seed)));
        assert!(outcome.is_ok(), "with the seed {seed}");
    }
}
