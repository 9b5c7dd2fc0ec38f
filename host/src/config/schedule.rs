//! A component's `schedules`.

use std::time::SystemTime;

use chrono::{DateTime, Timelike, Utc};
use croner::Cron;
use toml::de::DeValue;

use super::values;

/// A job that is enqueued at the times of a cron expression, in UTC.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Schedule {
    /// The job's name.
    pub job: String,
    /// The expression, as it was written.
    pub expression: String,
}

impl Schedule {
    /// Its latest time that is not after `now`.
    pub(crate) fn last_due(&self, now: SystemTime) -> Option<SystemTime> {
        let now = DateTime::<Utc>::from(now).with_nanosecond(0)?;
        Some(
            self.expression.parse::<Cron>().ok()?.find_previous_occurrence(&now, true).ok()?.into(),
        )
    }
}

pub(super) fn read(value: &DeValue<'_>) -> Result<Vec<Schedule>, String> {
    let checked = values::map(values::text)(value)?.into_iter().map(|(job, expression)| {
        match expression.parse::<Cron>().and_then(|cron| cron.find_next_occurrence(&Utc::now(), false)) {
            Ok(_) => Ok(Schedule { job, expression }),
            Err(error) => Err(format!(
                r#"the job `{job}` has the bad cron expression {expression:?} ({error}); expected one such as "30 2 * * *""#
            )),
        }
    });
    checked.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_due_time_includes_this_second() {
        let at = |text| humantime::parse_rfc3339(text).unwrap();
        let nightly = Schedule { job: "report".into(), expression: "30 2 * * *".into() };
        assert_eq!(
            nightly.last_due(at("2026-03-01T02:29:59.9Z")),
            Some(at("2026-02-28T02:30:00Z"))
        );
        assert_eq!(
            nightly.last_due(at("2026-03-01T02:30:00.5Z")),
            Some(at("2026-03-01T02:30:00Z"))
        );
    }
}
