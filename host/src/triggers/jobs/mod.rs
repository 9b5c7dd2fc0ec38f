//! Jobs as invocations. `dispatcher` claims due jobs, `trigger` runs each, and `maintenance` sends
//! heartbeats, rescues jobs and fires schedules.

mod dispatcher;
mod maintenance;
mod trigger;

pub(crate) use dispatcher::dispatch;
pub(crate) use trigger::{run, wanted};
