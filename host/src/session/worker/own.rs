//! Runs the host's own statements, whatever options and role the guest has chosen.

use super::Worker;
use crate::session::command::{Answer, Author, Work};
use crate::session::sql::Effect;
use crate::session::{Error, Scalar};

/// A role that the guest has set, as for row-level security, has no rights on txhost's tables.
pub(super) const SUSPEND_ROLE: &str = "SELECT pg_catalog.set_config('txhost.role', pg_catalog.current_setting('role'), true); SET LOCAL ROLE NONE";
pub(super) const RESTORE_ROLE: &str =
    "SELECT pg_catalog.set_config('role', pg_catalog.current_setting('txhost.role'), true)";

impl Worker {
    /// Runs in a transaction of its own, before the guest. It may leave a session lock.
    pub(super) async fn consult(&mut self, work: Work) -> Answer {
        let autocommit = self.options.autocommit.replace(true);
        let executed = self.execute(Some(work)).await;
        self.options.autocommit = autocommit;
        if self.lease.is_some() {
            self.note_effect(Effect::SessionState);
            self.held_effect = self.lease_effect;
        }
        Ok(executed?.rows)
    }

    /// Queues a write for the invocation's last commit, after the guest.
    pub(super) async fn record(&mut self, work: Work) -> Result<(), Error> {
        self.settle().await?;
        if self.is_read_only() {
            self.commit_early().await?;
            self.options.read_only = None;
        }
        self.queue.push(Ok(work));
        Ok(())
    }

    /// Gives a job the schema of the transaction that enqueues it.
    pub(super) fn with_tenant(&self, mut work: Work) -> Work {
        if let (Author::Enqueue, [params]) = (work.author, work.param_sets.as_mut_slice()) {
            let schema = self.identity().schema;
            params.push(
                schema.map_or(Scalar::Null, |schema| Scalar::Text(schema.to_string())).into(),
            );
        }
        work
    }

    pub(super) fn must_suspend_role(&self, work: &Work) -> bool {
        work.author != Author::Guest
            && (self.lease_effect >= Effect::SessionState
                || self.identity().settings.contains_key("role"))
    }
}
