//! Dates and times as text, over the whole of PostgreSQL's range.
//!
//! Outside the years 1 to 9999 the forms are those of `to_json`, as PostgreSQL reads no others back.

use time::Duration;

use super::temporal::{DAY, EPOCH};

/// The calendar repeats after 400 years, which have this many days.
const CYCLE: i64 = 146_097;

pub(super) fn date(days: i32) -> String {
    match days {
        i32::MAX => "infinity".to_owned(),
        i32::MIN => "-infinity".to_owned(),
        _ => on_day(days.into(), |_| String::new()),
    }
}

pub(super) fn time(micros: i64) -> String {
    let (seconds, fraction) = (micros / 1_000_000, micros % 1_000_000);
    let clock = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if fraction == 0 { clock } else { format!("{clock}.{fraction:06}") }
}

pub(super) fn timestamp(micros: i64, in_utc: bool) -> String {
    match micros {
        i64::MAX => "infinity".to_owned(),
        i64::MIN => "-infinity".to_owned(),
        _ => on_day(micros.div_euclid(DAY), |year| {
            let clock = time(micros.rem_euclid(DAY));
            let clock = if clock.contains('.') { clock.trim_end_matches('0') } else { &clock };
            let zone = match year {
                _ if !in_utc => "",
                1..=9999 => "Z",
                _ => "+00:00",
            };
            format!("T{clock}{zone}")
        }),
    }
}

/// The date, then what `clock` makes of its year, then the era.
fn on_day(days: i64, clock: impl FnOnce(i64) -> String) -> String {
    let (year, month, day) =
        (EPOCH.date() + Duration::days(days.rem_euclid(CYCLE))).to_calendar_date();
    let year = i64::from(year) + 400 * days.div_euclid(CYCLE);
    let (year_of_era, era) = if year < 1 { (1 - year, " BC") } else { (year, "") };
    format!("{year_of_era:04}-{:02}-{day:02}{}{era}", u8::from(month), clock(year))
}
