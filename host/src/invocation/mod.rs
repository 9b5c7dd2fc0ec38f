//! One request or job: a fresh instance, its sessions, and the decision to commit or roll back.

mod admission;
mod component;
pub(crate) mod deployments;
pub(crate) mod extensions;
mod failure;
mod host;
mod identity;
mod loaded;
pub(crate) mod recovery;
mod replay;
mod run;
mod warn_once;

pub(crate) use component::{Component, Release, read_wasm};
pub(crate) use failure::{Code, Failure};
pub(crate) use host::Host;
pub(crate) use identity::Invocation;
pub(crate) use loaded::Loaded;
pub(crate) use run::{Handled, Trigger, Verdict};
pub(crate) use warn_once::WarnOnce;
