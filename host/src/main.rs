//! The `txhost` command.

use libmimalloc_sys::{mi_option_set_default, mi_option_t};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc's `mi_option_purge_delay`, for which its bindings have no name.
const PURGE_DELAY: mi_option_t = 15;
/// Loading an app frees hundreds of MiB. At the default of a second, they all add to the peak.
const PURGE_DELAY_MS: std::ffi::c_long = 100;

fn main() -> std::process::ExitCode {
    #[expect(unsafe_code)]
    // SAFETY: there is no other thread yet.
    unsafe {
        mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS);
    }
    txhost::cli::main()
}
