//! The `[log]` table.

use toml::de::DeValue;
use txhost_session::Warnings;

use super::table::Table;
use super::{ConfigError, values};

/// What is logged, and how.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the config reference describes the keys")]
pub struct LogConfig {
    pub format: LogFormat,
    pub invocations: bool,
    pub warnings: Warnings,
}

/// The form of a log line.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LogFormat {
    /// `key=value` pairs.
    Text,
    /// One JSON object.
    Json,
}

impl Default for LogConfig {
    fn default() -> Self {
        Self { format: LogFormat::Text, invocations: true, warnings: Warnings::default() }
    }
}

pub(super) fn read(mut table: Table<'_>) -> Result<LogConfig, ConfigError> {
    let mut log = LogConfig::default();
    let repeats = |value: &DeValue<'_>| values::count(2..=1 << 30)(value).map(|count| count as u32);
    table.set("repeated_statement", repeats, &mut log.warnings.repeated_statement)?;
    table.set("format", log_format, &mut log.format)?;
    table.set("invocations", values::flag, &mut log.invocations)?;
    table.set("slow_statement", values::duration, &mut log.warnings.slow_statement)?;
    table.set("idle_transaction", values::duration, &mut log.warnings.idle_transaction)?;
    table.set("parameters", values::flag, &mut log.warnings.parameters)?;
    table.finish()?;
    Ok(log)
}

fn log_format(value: &DeValue<'_>) -> Result<LogFormat, String> {
    match values::text(value)?.trim().to_lowercase().as_str() {
        "text" => Ok(LogFormat::Text),
        "json" => Ok(LogFormat::Json),
        _ => Err(r#"expected "text" or "json""#.to_owned()),
    }
}
