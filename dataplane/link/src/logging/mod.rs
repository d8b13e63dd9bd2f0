//! Logs on standard error, one line an event, as text or JSON.

mod limiter;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::fmt::{self, Write};
use std::mem;
use std::sync::{Mutex, PoisonError};

use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::fmt::format::{self, JsonFields};
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, MakeWriter};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

pub use limiter::Limiter;

use crate::folder::Role;
use crate::settings::{LogFormat, Settings};

static LEVEL: Mutex<LevelFilter> = Mutex::new(LevelFilter::INFO);

/// Starts logging for this process, panics included. Only the first call has an effect.
pub fn init(settings: &Settings, role: Role) {
    set_level(settings.log.level);
    let subscriber = subscriber(settings.log.format, &LEVEL, role, std::io::stderr);
    let installed = tracing::subscriber::set_global_default(subscriber).is_ok();
    if installed && settings.log.level != LevelFilter::OFF {
        std::panic::set_hook(Box::new(|panic| {
            let backtrace = Backtrace::capture();
            let captured = backtrace.status() == BacktraceStatus::Captured;
            tracing::error!(backtrace = captured.then(|| backtrace.to_string()), "{panic}");
        }));
    }
}

/// Changes the least that this process logs.
pub fn set_level(level: LevelFilter) {
    let before = mem::replace(&mut *LEVEL.lock().unwrap_or_else(PoisonError::into_inner), level);
    if before != level {
        tracing::callsite::rebuild_interest_cache();
    }
}

fn subscriber<W>(
    style: LogFormat,
    level: &'static Mutex<LevelFilter>,
    role: Role,
    writer: W,
) -> impl Subscriber + use<W>
where
    W: for<'a> MakeWriter<'a> + Send + Sync + 'static,
{
    let layout = format::format().with_target(false).with_ansi(false);
    // A closed standard error must not end the process, and reporting it there would.
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_ansi(false)
        .log_internal_errors(false);
    let layer = match style {
        LogFormat::Text => {
            let inner = layout.without_time();
            layer.event_format(OneLine { inner, role, style }).boxed()
        }
        LogFormat::Json => {
            let inner = layout.json().flatten_event(true).with_current_span(false);
            let layer = layer.fmt_fields(JsonFields::new());
            layer.event_format(OneLine { inner, role, style }).boxed()
        }
    };
    tracing_subscriber::registry().with(layer).with(Filter(level))
}

/// It is asked once for each place that logs, and again after [`set_level`].
struct Filter(&'static Mutex<LevelFilter>);

impl Filter {
    fn level(&self) -> LevelFilter {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<S: Subscriber> Layer<S> for Filter {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        is_wanted(metadata, self.level())
    }

    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if is_wanted(metadata, self.level()) { Interest::always() } else { Interest::never() }
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level().max(LevelFilter::INFO))
    }
}

fn is_wanted(metadata: &Metadata<'_>, level: LevelFilter) -> bool {
    let most_verbose = if !metadata.target().starts_with("larder") {
        // The chatter of libraries may quote requests, and with them secrets.
        level.min(Level::WARN.into())
    } else if metadata.is_span() {
        // A warning names its tenant and connection even when `info` is off.
        level.max(LevelFilter::INFO)
    } else {
        level
    };
    *metadata.level() <= most_verbose
}

/// Adds the role to an event, and keeps the event on one line whatever its fields hold.
struct OneLine<F> {
    inner: F,
    role: Role,
    style: LogFormat,
}

impl<S, N, F> FormatEvent<S, N> for OneLine<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: format::Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut line = String::new();
        self.inner.format_event(context, format::Writer::new(&mut line), event)?;
        let line = line.strip_suffix('\n').unwrap_or(&line);
        match self.style {
            LogFormat::Text => {
                SystemTime.format_time(&mut out)?;
                writeln!(out, " {:10} {}", self.role, Escaped(line))
            }
            LogFormat::Json => {
                let members = line.strip_prefix('{').ok_or(fmt::Error)?;
                writeln!(out, r#"{{"role":"{}",{}"#, self.role, Escaped(members))
            }
        }
    }
}

/// Shows text with everything that could end a line or steer a terminal as a JSON escape.
pub struct Escaped<'a>(pub &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '\n' => f.write_str("\\n"),
            '\r' => f.write_str("\\r"),
            // The range holds the line and paragraph separators and the overrides of direction.
            '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' => {
                write!(f, "\\u{:04x}", u32::from(c))
            }
            _ => f.write_char(c),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORGERY: &str = "x\n2030-01-01 ERROR forged\r\x1b[2J\u{85}\u{2028}";

    fn logged(format: LogFormat) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        static WARN: Mutex<LevelFilter> = Mutex::new(LevelFilter::WARN);
        let subscriber = subscriber(format, &WARN, Role::Gateway, file.reopen().unwrap());
        tracing::subscriber::with_default(subscriber, || {
            let _span = tracing::info_span!("connection", id = 7, tenant = %FORGERY).entered();
            tracing::info!("below the level");
            tracing::warn!(user = %FORGERY, "refused {FORGERY}");
        });
        let text = std::fs::read_to_string(file).unwrap();
        let line = text.strip_suffix('\n').unwrap();
        assert!(!line.contains(|c: char| c.is_control() || c == '\u{2028}'), "{line:?}");
        line.to_owned()
    }

    #[test]
    fn a_text_event_is_one_line_with_its_role_and_span() {
        let line = logged(LogFormat::Text);
        assert!(line.contains(r" gateway     WARN connection{id=7 tenant=x\n2030"), "{line}");
    }

    #[test]
    fn a_json_event_is_one_line_that_keeps_the_text() {
        let event: serde_json::Value = serde_json::from_str(&logged(LogFormat::Json)).unwrap();
        assert_eq!(event["role"], "gateway");
        assert_eq!(event["user"], FORGERY);
        assert_eq!(event["spans"][0]["tenant"], FORGERY);
    }
}
