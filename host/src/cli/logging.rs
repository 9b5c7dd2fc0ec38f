//! Where logs go: to stderr, from a thread of their own, so that a slow reader stalls no request.

use std::fmt::{self, Debug};
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tracing::field::Field;
use tracing::{Event, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::fmt::format::{Format, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::config::LogFormat;

/// Lines wait this long, so that a busy host writes many at once.
const BATCH_DELAY: Duration = Duration::from_millis(5);
const MAX_PENDING: usize = 8 << 20;
/// Released filters name modules that are now in crates of their own.
const MOVED_TARGETS: [(&str, &str); 5] = [
    ("txhost::cluster", "txhost_pg::cluster"),
    ("txhost::wire", "txhost_pg::wire"),
    ("txhost::session", "txhost_session"),
    ("txhost::sql_check", "txhost_store::sql_check"),
    ("txhost::store", "txhost_store"),
];

static PENDING: Mutex<LogBuffer> = Mutex::new(LogBuffer { bytes: Vec::new(), dropped: 0 });
static ARRIVED: Condvar = Condvar::new();

struct LogBuffer {
    bytes: Vec<u8>,
    dropped: u64,
}

/// The kind of command, which sets the default filter and the form of guests' output.
#[derive(Clone, Copy)]
pub(super) enum LogProfile {
    Command,
    Serving,
    Developing,
    Testing,
}

/// Starts the logger. By default, only `serve` and `dev` log the host's info lines.
pub(super) fn start(format: LogFormat, profile: LogProfile) {
    let default = if matches!(profile, LogProfile::Serving | LogProfile::Developing) {
        "warn,txhost=info,guest=info"
    } else {
        "warn,guest=info,txhost_store::migration=info"
    };
    let filter = std::env::var("TXHOST_LOG").unwrap_or_else(|_| default.to_owned());
    let filter = MOVED_TARGETS.iter().fold(filter, |filter, (old, new)| filter.replace(old, new));
    // tokio-postgres's debug lines hold parameter values.
    let filter = EnvFilter::new(format!("{filter},tokio_postgres=off"));
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(|| LineWriter);
    let lines = TextLines {
        has_bare_output: matches!(profile, LogProfile::Developing | LogProfile::Testing),
    };
    match format {
        LogFormat::Text if io::stderr().is_terminal() => {
            logger.with_ansi(true).event_format(lines).init()
        }
        LogFormat::Text => {
            logger.with_ansi(false).fmt_fields(PlainFields).event_format(lines).init()
        }
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
    std::thread::spawn(|| {
        loop {
            ARRIVED.wait_while(&mut PENDING.lock(), |pending| pending.bytes.is_empty());
            std::thread::sleep(BATCH_DELAY);
            flush();
        }
    });
}

struct TextLines {
    /// A guest's lines get only a gutter, so that a traceback reads as it was printed.
    has_bare_output: bool,
}

impl<S, N> FormatEvent<S, N> for TextLines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        if !self.has_bare_output || event.metadata().target() != "guest" {
            return Format::default().format_event(context, writer, event);
        }
        let mut line = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "output" {
                line = format!("{value:?}");
            }
        });
        // Control characters stay escaped.
        let line = line.get(1..line.len().saturating_sub(1)).unwrap_or_default();
        let pieces: Vec<_> = line.split(r"\\").map(|piece| piece.replace(r#"\""#, "\"")).collect();
        writeln!(writer, "| {}", pieces.join("\\"))
    }
}

/// Writes the buffered lines, but gives up if nothing reads stderr.
pub(super) fn finish() {
    let (flushed, waiting) = std::sync::mpsc::channel::<()>();
    std::thread::spawn(move || {
        flush();
        drop(flushed);
    });
    let _ = waiting.recv_timeout(Duration::from_secs(2));
}

fn flush() {
    // stderr is locked first, so that two flushes cannot overtake each other.
    let mut stderr = io::stderr().lock();
    let LogBuffer { bytes, dropped } =
        std::mem::replace(&mut *PENDING.lock(), LogBuffer { bytes: Vec::new(), dropped: 0 });
    let _ = stderr.write_all(&bytes);
    if dropped > 0 {
        tracing::warn!("{dropped} log lines were dropped, as nothing was reading them");
    }
}

/// Writes fields as tracing-subscriber does, but without its handling of colours, which is most of
/// a line's cost even when colours are off.
struct PlainFields;

impl<'a> FormatFields<'a> for PlainFields {
    fn format_fields<R: RecordFields>(&self, mut line: Writer<'a>, fields: R) -> fmt::Result {
        let (mut gap, mut outcome) = ("", Ok(()));
        fields.record(&mut |field: &Field, value: &dyn Debug| {
            let mut write = || {
                line.write_str(std::mem::replace(&mut gap, " "))?;
                if field.name() == "message" {
                    let is_unsafe = |c: char| c.is_control() && c != '\n' && c != '\t';
                    return line.write_str(&format!("{value:?}").replace(is_unsafe, "\u{fffd}"));
                }
                line.write_str(field.name())?;
                write!(line, "={value:?}")
            };
            // The `log.` fields only repeat the target, for libraries that use the `log` crate.
            if !field.name().starts_with("log.") {
                outcome = outcome.and_then(|()| write());
            }
        });
        outcome
    }
}

/// The logger hands over each line in one write.
struct LineWriter;

impl Write for LineWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut pending = PENDING.lock();
        if pending.bytes.len() < MAX_PENDING {
            pending.bytes.extend_from_slice(line);
            ARRIVED.notify_one();
        } else {
            pending.dropped += 1;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
