//! Dates and times, on the `time` crate. Parameters are cut to PostgreSQL's microseconds.

use time::macros::datetime;
use time::{Date, Duration, OffsetDateTime, PrimitiveDateTime, Time};

use super::{FromValue, Mismatch, ToValue, from_value, to_value};
use crate::db::{Error, Interval, Result, Value};

pub(super) const EPOCH: PrimitiveDateTime = datetime!(2000-01-01 0:00);
pub(super) const DAY: i64 = 86_400_000_000;

to_value! {
    Date: |date| Value::Date(date.to_julian_day() - EPOCH.date().to_julian_day());
    Time: |time| Value::Time(microseconds(*time - Time::MIDNIGHT)?);
    PrimitiveDateTime: |moment| Value::Timestamp(microseconds(*moment - EPOCH)?);
    OffsetDateTime: |moment| Value::TimestampTz(microseconds(*moment - EPOCH.assume_utc())?);
    Interval: |interval| Value::Interval(*interval);
    Duration: |span| Value::Interval(Interval { microseconds: microseconds(*span)?, ..Interval::default() });
    std::time::Duration: |span| Duration::try_from(*span).map_err(Error::bad_parameter)?.to_value()?;
}

from_value! {
    Date { Value::Date(days) => after_epoch(Duration::days(days.into()))?.date() }
    Time { Value::Time(micros) => time_of_day(micros)? }
    PrimitiveDateTime { Value::Timestamp(micros) => moment(micros)? }
    OffsetDateTime { Value::TimestampTz(micros) => moment(micros)?.assume_utc() }
    Interval { Value::Interval(interval) => interval }
    Duration { Value::Interval(interval) => fixed_length(interval)? }
}

fn microseconds(span: Duration) -> Result<i64> {
    span.whole_nanoseconds()
        .div_euclid(1000)
        .try_into()
        .map_err(|_| Error::bad_parameter("the duration is too long for an interval"))
}

fn after_epoch(span: Duration) -> Result<PrimitiveDateTime, Mismatch> {
    EPOCH.checked_add(span).ok_or_else(too_far)
}

/// With its feature `large-dates`, `time` would take an infinity for a far year.
fn moment(micros: i64) -> Result<PrimitiveDateTime, Mismatch> {
    match micros {
        i64::MIN | i64::MAX => Err(too_far()),
        _ => after_epoch(Duration::microseconds(micros)),
    }
}

fn too_far() -> Mismatch {
    Mismatch::new("it is infinite or beyond the year 9999; read it as db::Value")
}

/// PostgreSQL allows 24:00, which must not wrap to midnight.
fn time_of_day(micros: i64) -> Result<Time, Mismatch> {
    (0..DAY)
        .contains(&micros)
        .then(|| Time::MIDNIGHT + Duration::microseconds(micros))
        .ok_or_else(Mismatch::out_of_range)
}

fn fixed_length(interval: Interval) -> Result<Duration, Mismatch> {
    if matches!(interval, Interval::INFINITY | Interval::NEG_INFINITY) {
        return Err(Mismatch::new("it is infinite; read it as db::Interval"));
    }
    let span = Duration::days(interval.days.into()) + Duration::microseconds(interval.microseconds);
    (interval.months == 0)
        .then_some(span)
        .ok_or(Mismatch::new("it has months, whose length varies; read it as db::Interval"))
}
