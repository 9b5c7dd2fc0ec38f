//! Adds jobs to the queue.

use std::time::Duration;

use serde::Serialize;

use super::{Error, Result, Session};
use crate::job::JobName;

impl Session {
    /// Adds a [job](crate::job), which exists only if this transaction commits.
    ///
    /// It travels as a [queued](Self::queue) write does, and costs no round trip of its own.
    pub fn enqueue<P: Serialize + ?Sized, J: JobName<P>>(
        &self,
        job: J,
        payload: &P,
    ) -> impl Future<Output = Result> + Send + use<P, J> {
        self.enqueue_in(Duration::ZERO, job, payload)
    }

    /// As [`enqueue`](Self::enqueue), for a job that starts no sooner than `delay` from now.
    pub fn enqueue_in<P: Serialize + ?Sized, J: JobName<P>>(
        &self,
        delay: Duration,
        job: J,
        payload: &P,
    ) -> impl Future<Output = Result> + Send + use<P, J> {
        let (session, name, payload) =
            (self.clone(), job.name().to_owned(), serde_json::to_string(payload));
        async move {
            let payload = payload.map_err(|error| {
                Error::invalid(
                    "bad-job",
                    format!("the job {name} has a payload that is not JSON: {error}"),
                )
            })?;
            session.0.gate.turn().await;
            Ok(session.handle()?.enqueue(
                &name,
                &payload,
                delay.as_millis().try_into().unwrap_or(u64::MAX),
            )?)
        }
    }
}
