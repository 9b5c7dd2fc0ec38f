//! What the seeded fuzz tests share. `make fuzz` runs them for longer, by `TXHOST_FUZZ_ROUNDS`.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

/// Runs `round` with one seed after another, and names the seed that fails.
pub fn rounds(round: impl Fn(&mut StdRng) + std::panic::RefUnwindSafe) {
    let rounds =
        std::env::var("TXHOST_FUZZ_ROUNDS").map_or(5_000, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        let outcome = std::panic::catch_unwind(|| round(&mut StdRng::seed_from_u64(seed)));
        assert!(outcome.is_ok(), "with the seed {seed}");
    }
}

/// Changes, drops, repeats or cuts off some of the bytes.
pub fn mutate(random: &mut StdRng, bytes: &mut Vec<u8>) {
    for _ in 0..random.random_range(1..4) {
        let start = random.random_range(0..=bytes.len());
        let end = bytes.len().min(start + random.random_range(0..12));
        let replacement = match random.random_range(0..8) {
            0 => return bytes.truncate(start),
            1 => Vec::new(),
            2 => bytes[start..end].repeat(2),
            3 => [i32::MAX, i32::MIN, -1, 0, 1].choose(random).unwrap().to_be_bytes().into(),
            4 => vec![*[0, 0x7f, 0xff].choose(random).unwrap(); end - start],
            _ => {
                if let Some(byte) = bytes.get_mut(start) {
                    *byte = if random.random() { random.random() } else { byte.wrapping_add(1) };
                }
                continue;
            }
        };
        bytes.splice(start..end, replacement);
    }
}
