//! The live figures of the API, in few characters. One that is missing is a dash.

use bytesize::ByteSize;
use larder_link::logging::Escaped;
use serde_json::Value;

pub fn count(value: &Value) -> String {
    shown(value, |count| match count {
        ..9_999.5 => format!("{count:.0}"),
        ..999_950.0 => format!("{:.1}k", count / 1e3),
        _ => format!("{:.1}M", count / 1e6),
    })
}

pub fn size(value: &Value) -> String {
    shown(value, |bytes| ByteSize(bytes as u64).to_string())
}

pub fn percent(value: &Value) -> String {
    shown(value, |ratio| format!("{:.1}%", ratio * 100.0))
}

/// From seconds. It stays ASCII, so that columns line up.
pub fn latency(value: &Value) -> String {
    shown(value, |seconds| match seconds {
        ..0.001 => format!("{:.0} us", seconds * 1e6),
        ..1.0 => format!("{:.1} ms", seconds * 1e3),
        _ => format!("{seconds:.1} s"),
    })
}

pub fn age(value: &Value) -> String {
    shown(value, |seconds| match seconds as u64 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    })
}

pub fn text(value: &Value) -> String {
    Escaped(value.as_str().unwrap_or_default()).to_string()
}

pub fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn shown(value: &Value, words: impl FnOnce(f64) -> String) -> String {
    value.as_f64().map_or_else(|| "-".into(), words)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn figures_change_their_unit_before_they_grow_long() {
        let counts = [json!(null), json!(0), json!(9999), json!(9999.6), json!(999_999)];
        assert_eq!(counts.each_ref().map(count), ["-", "0", "9999", "10.0k", "1.0M"]);
        assert_eq!(
            [0.000_042, 0.0123, 2.0].map(|s| latency(&s.into())),
            ["42 us", "12.3 ms", "2.0 s"]
        );
        assert_eq!(
            [119, 120, 7200, 200_000].map(|s| age(&s.into())),
            ["119 s", "2 min", "2 h", "2 days"]
        );
    }
}
