//! One request or job: an instance, its sessions, and the decision to commit or roll back.
//!
//! A [`Host`] holds what invocations share. Its [`LoadedConfig`] has the pools and each
//! [`Component`], whose code is a [`Release`]. A trigger picks a component, and then:
//!
//! 1. [`Invocation::new`] starts the journal and the trace.
//! 2. [`Invocation::run`] waits for `admission`, for its turn from the `pacer` and for an
//!    instance. It then calls the [`Trigger`].
//! 3. `run::conclude` commits if the handler's [`Verdict`] is a success. A trap, the deadline or a
//!    failed commit is a [`Failure`].
//! 4. After a transient error, such as a conflict, `replay` decides whether the handler runs again.
//! 5. [`Invocation::report`] tells the log, the metrics and the trace.
//!
//! The server also runs these background tasks for each database. [`deployments`] swaps in the
//! versions that `download` fetches, [`recovery`] finishes abandoned two-phase commits, and
//! [`extensions`] warns of operators that tenants cannot see.

mod admission;
mod component;
pub(crate) mod deployments;
mod download;
pub(crate) mod extensions;
mod failure;
mod host;
mod loaded;
mod pacer;
pub(crate) mod recovery;
mod replay;
mod run;
mod trigger;
mod warn_once;

pub(crate) use component::{Component, Release, read_wasm};
pub(crate) use failure::{Code, Failure};
pub(crate) use host::Host;
pub(crate) use loaded::LoadedConfig;
pub(crate) use run::Invocation;
pub(crate) use trigger::{Handled, Trigger, Verdict};
pub(crate) use warn_once::WarnOnce;
