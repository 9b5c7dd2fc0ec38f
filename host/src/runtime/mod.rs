//! wasmtime, and the glue between the WIT and the host's own types.
//!
//! 1. [`Engine::compile`] turns a component's bytes into a [`Program`], once for each version. On
//!    the way, `snapshot` runs the component's warm-up, and `files` indexes its archives.
//! 2. [`Guest::new`] makes an instance for an invocation, unless [`IdleInstances`] has a spare.
//! 3. A trigger calls [`Guest::handle_whole`], [`Guest::handle_wasi`] or [`Guest::run_job`].
//! 4. The guest calls its imports. They are implemented on the `GuestState` in `state`.
//! 5. [`Guest::end_invocation`] hands back the sessions to commit, and the instance if reusable.
//!
//! | module | what is there |
//! | --- | --- |
//! | `bindings` | the code generated from `wit/` |
//! | `db` | `db-session`, which passes each call on to `txhost_session` |
//! | `http` | the calls of the HTTP exports, and `request-body` |
//! | `filesystem`, `held`, `keys` | `wasi:filesystem`, `held-bytes` and `key-derivation` |
//! | `outbound`, `output` | a guest's HTTP requests, and its stdout and stderr |
//! | `memory`, `time_slice` | the limits on an instance's memory and CPU time |

mod bindings;
mod db;
mod engine;
mod files;
mod filesystem;
mod guest;
mod held;
mod http;
mod idle;
mod keys;
mod memory;
mod outbound;
mod output;
mod program;
mod snapshot;
mod state;
mod time_slice;

pub(crate) use engine::Engine;
pub(crate) use guest::Guest;
pub(crate) use http::{Part, WholeResponse};
pub(crate) use idle::IdleInstances;
pub(crate) use program::Program;
pub(crate) use time_slice::TIME_SLICE;
