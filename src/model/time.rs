//! This module handles wall-clock timestamps, and durations as people write them.

use std::time::Duration;

use chrono::{DateTime, SecondsFormat, Utc};

pub fn now() -> String {
    stamp(Utc::now())
}

pub fn stamp(time: impl Into<DateTime<Utc>>) -> String {
    time.into().to_rfc3339_opts(SecondsFormat::Micros, false)
}

pub fn seconds_between(start: &str, end: &str) -> Option<f64> {
    let elapsed = DateTime::parse_from_rfc3339(end).ok()? - DateTime::parse_from_rfc3339(start).ok()?;
    Some(elapsed.num_microseconds()? as f64 / 1e6)
}

/// A stored timestamp to the second, for tables.
pub fn brief(timestamp: &str) -> String {
    match DateTime::parse_from_rfc3339(timestamp) {
        Ok(time) => time.to_utc().format("%Y-%m-%d %H:%M:%SZ").to_string(),
        Err(_) => timestamp.to_owned(),
    }
}

/// This duration is longer than any sweep, and short enough to add to an `Instant`.
pub const FOREVER: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// Parses seconds, or text such as `10m` or `1h 30m`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = match text.trim().parse::<f64>() {
        Ok(seconds) if seconds >= 0.0 => Some(Duration::try_from_secs_f64(seconds).unwrap_or(FOREVER)),
        Ok(_) => None,
        Err(_) => humantime::parse_duration(text).ok(),
    };
    duration
        .map(|duration| duration.min(FOREVER))
        .ok_or_else(|| format!("'{text}' is not a duration; give seconds, or text such as \"90s\", \"10m\" or \"2h\""))
}

/// Formats a duration, as in `250ms`, `1.5s`, `2m05s` or `1h30m`.
pub fn show_seconds(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match seconds {
        ..0.9995 => format!("{:.0}ms", seconds * 1e3),
        ..59.95 => format!("{seconds:.1}s"),
        ..3599.5 => format!("{}m{:02}s", whole / 60, whole % 60),
        _ => format!("{}h{:02}m", whole / 3600, whole % 3600 / 60),
    }
}
