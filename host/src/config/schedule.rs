//! A component's `schedules`.

use std::time::SystemTime;

use chrono::{DateTime, Utc};
use croner::Cron;
use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use toml::de::DeValue;

use super::values;

/// A job that is enqueued at the times of a cron expression.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Schedule {
    /// The job's name.
    pub job: String,
    /// The expression, as it was written.
    pub expression: String,
    /// The name of the time zone, or `None` for UTC.
    pub timezone: Option<String>,
    /// Whether the schedule fires while its last job is still waiting or running.
    pub overlap: bool,
}

impl Schedule {
    /// Identifies the schedule's times, so that a change to them can be noticed.
    pub(crate) fn expression_with_zone(&self) -> String {
        let Self { expression, timezone, .. } = self;
        timezone.as_ref().map_or(expression.clone(), |zone| format!("{expression} {zone}"))
    }

    /// The schedule's latest time that is not after `now`.
    pub(crate) fn last_due(&self, now: SystemTime) -> Option<SystemTime> {
        let zone = self.timezone.as_deref().map_or(Ok(TimeZone::UTC), TimeZone::get).ok()?;
        let (cron, now) =
            (self.expression.parse().ok()?, Timestamp::try_from(now).ok()?.as_second());
        let fields = self.expression.split_whitespace().collect::<Vec<_>>();
        let is_all_day = match fields[..] {
            [only] => only.eq_ignore_ascii_case("@hourly"),
            [_, hour, _, _, _] | [_, _, hour, _, _, _, ..] => hour.starts_with('*'),
            _ => false,
        };
        let find = if is_all_day { by_passing_time } else { by_time_of_day };
        Some(DateTime::from_timestamp(find(&cron, &zone, now)?, 0)?.into())
    }
}

fn offset_at(zone: &TimeZone, second: i64) -> Option<i64> {
    Some(zone.to_offset(Timestamp::from_second(second).ok()?).seconds().into())
}

/// The last match at or before `local`. Both times are seconds on a local clock.
fn last_match(cron: &Cron, local: i64) -> Option<i64> {
    let local = DateTime::from_timestamp(local, 0)?;
    Some(cron.find_previous_occurrence(&local, true).ok()?.timestamp())
}

/// The last change of the clocks, at or before `second`.
fn last_change(zone: &TimeZone, second: i64) -> Option<i64> {
    Some(zone.preceding(Timestamp::from_second(second + 1).ok()?).next()?.timestamp().as_second())
}

/// For hourly schedules, which fire whenever the clock shows a match: twice in a repeated hour, and
/// never in a skipped hour.
fn by_passing_time(cron: &Cron, zone: &TimeZone, mut now: i64) -> Option<i64> {
    loop {
        let offset = offset_at(zone, now)?;
        let due = last_match(cron, now + offset)? - offset;
        match last_change(zone, now).filter(|change| due < *change) {
            Some(change) => now = change - 1,
            None => return Some(due),
        }
    }
}

/// For schedules at set hours, which fire once for each match: on the first pass of a repeated
/// hour, and at the end of a skipped hour.
fn by_time_of_day(cron: &Cron, zone: &TimeZone, now: i64) -> Option<i64> {
    let shown_before_change =
        last_change(zone, now).and_then(|change| Some(change - 1 + offset_at(zone, change - 1)?));
    let local =
        last_match(cron, (now + offset_at(zone, now)?).max(shown_before_change.unwrap_or(0)))?;
    let civil = Offset::UTC.to_datetime(Timestamp::from_second(local).ok()?);
    let at = |offset: Offset| local - i64::from(offset.seconds());
    match zone.to_ambiguous_timestamp(civil).offset() {
        AmbiguousOffset::Unambiguous { offset } | AmbiguousOffset::Fold { before: offset, .. } => {
            Some(at(offset))
        }
        AmbiguousOffset::Gap { before, .. } => last_change(zone, at(before)),
    }
}

pub(super) fn read(value: &DeValue<'_>) -> Result<Vec<Schedule>, String> {
    let entries = value
        .as_table()
        .ok_or_else(|| format!("expected a table in {{braces}}, found {}", value.type_str()))?;
    let schedules = entries.iter().map(|(job, entry)| {
        read_one(job.get_ref(), entry.get_ref())
            .map_err(|problem| format!("the job `{}` {problem}", job.get_ref()))
    });
    schedules.collect()
}

fn read_one(job: &str, entry: &DeValue<'_>) -> Result<Schedule, String> {
    let (mut expression, mut timezone, mut overlap) = (None, None, true);
    let bad = |key: &str, problem| format!("has a bad `{key}`: {problem}");
    for (key, value) in entry.as_table().into_iter().flatten() {
        match (&**key.get_ref(), value.get_ref()) {
            (key @ "cron", value) => {
                expression = Some(values::text(value).map_err(|error| bad(key, error))?)
            }
            (key @ "timezone", value) => {
                timezone = Some(values::text(value).map_err(|error| bad(key, error))?)
            }
            (key @ "overlap", value) => {
                overlap = values::flag(value).map_err(|error| bad(key, error))?
            }
            (key, _) => {
                return Err(format!(
                    "has the unknown key `{key:.64}`; a schedule takes cron, timezone and overlap"
                ));
            }
        }
    }
    let expression = match entry.as_table() {
        Some(_) => expression.ok_or(r#"has no `cron`; add one such as cron = "30 2 * * *""#)?,
        None => values::text(entry).map_err(|error| bad("cron", error))?,
    };
    if let Err(error) =
        expression.parse::<Cron>().and_then(|cron| cron.find_next_occurrence(&Utc::now(), false))
    {
        return Err(format!(
            r#"has the bad cron expression {expression:?} ({error}); expected one such as "30 2 * * *""#
        ));
    }
    if let Some(zone) = timezone
        .as_deref()
        .filter(|zone| TimeZone::get(zone).ok().is_none_or(|zone| zone.is_unknown()))
    {
        return Err(format!(
            r#"has the unknown time zone {zone:?}; expected one such as "Europe/Oslo""#
        ));
    }
    Ok(Schedule { job: job.to_owned(), expression, timezone, overlap })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn at(text: &str) -> SystemTime {
        humantime::parse_rfc3339(text).unwrap()
    }

    fn schedule(expression: &str, zone: Option<&str>) -> Schedule {
        let (job, timezone) = ("report".into(), zone.map(Into::into));
        Schedule { job, expression: expression.into(), timezone, overlap: true }
    }

    #[test]
    fn the_last_due_time_includes_this_second() {
        let last_due = |now| schedule("30 2 * * *", None).last_due(at(now));
        assert_eq!(last_due("2026-03-01T02:29:59.9Z"), Some(at("2026-02-28T02:30:00Z")));
        assert_eq!(last_due("2026-03-01T02:30:00.5Z"), Some(at("2026-03-01T02:30:00Z")));
    }

    #[test]
    fn a_change_of_the_clocks_neither_skips_nor_doubles_a_time_of_day() {
        // Oslo's clocks change at 01:00 UTC on these days.
        for (expression, day, times) in [
            ("30 2 * * *", "2026-03-29", &["01:00"][..]),
            ("30 2 * * *", "2026-10-25", &["00:30"]),
            ("0 0 4 * * *", "2026-03-29", &["02:00"]),
            ("0 4 * * *", "2026-10-25", &["03:00"]),
            ("30 * * * *", "2026-03-29", &["00:30", "01:30", "02:30", "03:30"]),
            ("30 * * * *", "2026-10-25", &["00:30", "01:30", "02:30", "03:30"]),
        ] {
            let (schedule, start) =
                (schedule(expression, Some("Europe/Oslo")), at(&format!("{day}T00:00:00Z")));
            let minutes = (0..240).map(|minute| start + Duration::from_secs(60 * minute));
            let mut changes: Vec<_> =
                minutes.map(|now| (now, schedule.last_due(now).unwrap())).collect();
            changes.dedup_by_key(|(_, due)| *due);
            let expected = times.iter().map(|time| at(&format!("{day}T{time}:00Z")));
            assert_eq!(
                changes[1..],
                expected.map(|due| (due, due)).collect::<Vec<_>>(),
                "{expression} on {day}"
            );
        }
    }
}
