//! The script guest of the first release, which exports only `wasi:http`.

use std::cell::Cell;
use std::path::PathBuf;

use super::*;

thread_local! {
static USES_RELEASED_GUEST: Cell<bool> = const { Cell::new(false) };
}

/// The released guest's file, if the test on this thread is to use that guest.
pub fn released_script() -> Option<PathBuf> {
    USES_RELEASED_GUEST.get().then(|| repository().join("tests/released/script.wasm"))
}

/// Runs a test with the released guest in place of today's script guest.
pub fn with_released_guest(test: fn()) {
    USES_RELEASED_GUEST.set(true);
    let outcome = std::panic::catch_unwind(test);
    // With one test thread, the next test runs on this thread too.
    USES_RELEASED_GUEST.set(false);
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// Runs these tests of the calling file again on the released guest, as `on_wasi_http::NAME`.
macro_rules! again_on_wasi_http {
    ($($test:ident,)*) => {
        mod on_wasi_http {$(
            #[test]
            fn $test() {
                $crate::support::with_released_guest(super::$test);
            }
        )*}
    };
}
