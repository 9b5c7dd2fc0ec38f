//! The `[log]` table.

use toml::de::DeValue;

use super::table::Table;
use super::{ConfigError, Warnings, values};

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
    let LogConfig { format, invocations, warnings } = LogConfig::default();
    let repeats = table.get("repeated_statement", values::count(2..=1 << 30))?;
    let log = LogConfig {
        format: table.get("format", log_format)?.unwrap_or(format),
        invocations: table.get("invocations", values::flag)?.unwrap_or(invocations),
        warnings: Warnings {
            slow_statement: table
                .get("slow_statement", values::duration)?
                .unwrap_or(warnings.slow_statement),
            idle_transaction: table
                .get("idle_transaction", values::duration)?
                .unwrap_or(warnings.idle_transaction),
            repeated_statement: repeats.map_or(warnings.repeated_statement, |count| count as u32),
            parameters: table.get("parameters", values::flag)?.unwrap_or(warnings.parameters),
        },
    };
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
