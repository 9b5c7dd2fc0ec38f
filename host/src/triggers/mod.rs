//! What starts invocations: HTTP requests and jobs.
//!
//! Each kind implements [`Trigger`](crate::invocation::Trigger), which calls the guest's handler
//! and gives a verdict. [`Invocation::run`](crate::invocation::Invocation::run) does the rest for
//! both: admission, the deadline, the commit and replays.
//!
//! - [`http::serve`] accepts connections, and [`http::respond`] answers one request.
//! - [`jobs::dispatch`] claims the due jobs of one database, and [`jobs::run`] runs one job.

pub(crate) mod http;
pub(crate) mod jobs;
