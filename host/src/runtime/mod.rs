//! wasmtime, and the glue between the WIT and the host's own types.
//!
//! 1. [`Engine::compile`] turns a component's bytes into a [`Program`], once for each version. On
//!    the way, `files` indexes its archives.
//! 2. [`App::load`] loads the program with a config, and keeps the result as an `image`.
//! 3. [`InstancePool::place`] finds an idle [`Guest`] for an invocation, or room for a new one.
//! 4. A trigger calls [`Guest::handle_whole`], [`Guest::handle_wasi`] or [`Guest::run_job`].
//! 5. The guest calls its imports. They are implemented on the `GuestState` in `state`.
//! 6. [`Guest::end_invocation`] hands back the sessions to commit, and the instance if reusable.
//!
//! | module | what is there |
//! | --- | --- |
//! | `bindings` | the code generated from `wit/` |
//! | `db` | `db-session`, which passes each call on to `txhost_session` |
//! | `http` | the calls of the HTTP exports, and `request-body` |
//! | `filesystem`, `held`, `keys` | `wasi:filesystem`, `held-bytes` and `key-derivation` |
//! | `outbound`, `output` | a guest's HTTP requests, and its stdout and stderr |
//! | `pool`, `time_slice` | the limits on instances' number, memory and CPU time |

mod app;
mod bindings;
mod db;
mod engine;
mod files;
mod filesystem;
mod guest;
mod held;
mod http;
mod image;
mod keys;
mod outbound;
mod output;
mod pool;
mod program;
mod state;
mod time_slice;

pub(crate) use app::App;
pub(crate) use engine::Engine;
pub(crate) use guest::Guest;
pub(crate) use http::{Part, WholeResponse};
pub(crate) use pool::{Event, InstancePool, Placed, Wish, trim_slots};
pub(crate) use program::Program;
pub(crate) use time_slice::{TIME_SLICE, Yields};
