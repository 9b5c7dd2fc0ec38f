//! Logs a lasting problem of background work once, and not at each retry.

/// Remembers a task's last error, so that a repeat of it is not logged.
#[derive(Default)]
pub(crate) struct WarnOnce(Option<String>);

impl WarnOnce {
    pub fn warn_if_new(&mut self, database: &str, what: &str, outcome: anyhow::Result<()>) {
        let problem = outcome.err().map(|error| format!("{error:#}"));
        if let Some(problem) = problem.as_ref().filter(|_| problem != self.0) {
            tracing::warn!(%database, cause = problem, "{what}");
        }
        self.0 = problem;
    }
}
