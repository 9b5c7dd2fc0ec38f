//! One request or job: a fresh instance, its sessions, and the decision to commit or roll back.

mod admission;
mod component;
mod failure;
mod host;
mod run;

pub(crate) use component::{Component, compile_file};
pub(crate) use failure::{Code, Failure};
pub(crate) use host::{Host, Loaded};
pub(crate) use run::{Handled, Invocation, Trigger};
