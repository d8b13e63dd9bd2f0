//! A request's JSON object, read field by field so that every refusal names its field.

use std::ops::RangeInclusive;

use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use bytesize::ByteSize;
use larder_link::units::{self, KIB};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{Problem, body};

const MAX_BODY: usize = 64 * KIB as usize;

/// The largest whole number that every JSON reader holds exactly.
pub const MAX_NUMBER: u64 = (1 << 53) - 1;
/// A hundred years. Added to the clock, it is far from any overflow.
const MAX_SECONDS: u64 = 100 * 365 * 24 * 60 * 60;

/// A value, or what to write instead.
pub type Parsed<T> = Result<T, String>;

pub struct Fields(Map<String, Value>);

impl Fields {
    pub fn new(members: Map<String, Value>) -> Self {
        Self(members)
    }

    /// Refuses any other field, so that a misspelt one is not silently ignored.
    pub fn allow_only(&self, known: &[&str]) -> Result<(), Problem> {
        let Some(unknown) = self.0.keys().find(|name| !known.contains(&name.as_str())) else {
            return Ok(());
        };
        Err(Problem::invalid(unknown, Self::unknown(unknown, known, "this route")))
    }

    /// What to say of a field that `place` does not have.
    pub fn unknown(unknown: &str, known: &[&str], place: &str) -> String {
        let lower = unknown.to_lowercase();
        let likeness = |name: &str| strsim::jaro_winkler(&lower, name);
        let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let hint = match nearest {
            Some(nearest) if likeness(nearest) > 0.8 => format!("did you mean {nearest}?"),
            Some(_) => format!("{place} takes {}", known.join(", ")),
            None => format!("{place} takes none"),
        };
        format!("unknown field; {hint}")
    }

    /// For names that may come in any letter case.
    pub fn in_lower_case(self) -> Result<Self, Problem> {
        let mut members = Map::new();
        for (name, value) in self.0 {
            let name = name.to_ascii_lowercase();
            if members.insert(name.clone(), value).is_some() {
                return Err(Problem::invalid(&name, "it is there twice; keep one"));
            }
        }
        Ok(Self(members))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// The field's value, unless it is absent or null.
    pub fn get<T>(
        &self,
        name: &str,
        parse: impl Fn(&Value) -> Parsed<T>,
    ) -> Result<Option<T>, Problem> {
        let value = self.0.get(name).filter(|value| !value.is_null());
        let parsed = value.map(parse).transpose();
        parsed.map_err(|reason| Problem::invalid(name, reason))
    }

    pub fn require<T>(
        &self,
        name: &str,
        parse: impl Fn(&Value) -> Parsed<T>,
    ) -> Result<T, Problem> {
        self.get(name, parse)?.ok_or_else(|| Problem::invalid(name, "it is required"))
    }

    /// The field's value, as in a JSON merge patch: `current` if absent, `default` if null.
    pub fn merge<T, P: Into<T>>(
        &self,
        name: &str,
        current: T,
        default: T,
        parse: impl Fn(&Value) -> Parsed<P>,
    ) -> Result<T, Problem> {
        if !self.has(name) {
            return Ok(current);
        }
        Ok(self.get(name, parse)?.map_or(default, P::into))
    }
}

/// The body is JSON whatever its stated type, since `curl -d` calls it a form. None is `{}`.
impl<S: Send + Sync> FromRequest<S> for Fields {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let members = parse(&body::read(request.into_body(), MAX_BODY).await?);
        let members = members.map_err(|detail| Problem::new(StatusCode::BAD_REQUEST, detail))?;
        Ok(Self(members))
    }
}

fn parse(body: &[u8]) -> Parsed<Map<String, Value>> {
    let json = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    if json.trim_ascii().is_empty() {
        return Ok(Map::new());
    }
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, _, ..] = json {
        return Err("the body looks like UTF-16; send JSON as UTF-8".into());
    }
    match serde_json::from_slice(json) {
        Ok(Value::Object(members)) => Ok(members),
        Ok(_) => Err("the body must be a JSON object, in { and }".into()),
        Err(error) => Err(format!("the body is not valid JSON: {error}")),
    }
}

pub fn text(value: &Value) -> Parsed<String> {
    let text = value.as_str().ok_or("write a string, in quotes")?;
    Ok(text.into())
}

pub fn boolean(value: &Value) -> Parsed<bool> {
    Ok(value.as_bool().ok_or("write true or false, without quotes")?)
}

/// One of an enum's words, in any letter case. `words` lists them for the refusal.
pub fn choice<T: DeserializeOwned>(words: &str) -> impl Fn(&Value) -> Parsed<T> {
    move |value| {
        let word = value.as_str().map(str::to_ascii_lowercase);
        serde_json::from_value(word.into()).map_err(|_| format!("write {words}"))
    }
}

pub fn number<T: TryFrom<u64>>(range: RangeInclusive<u64>) -> impl Fn(&Value) -> Parsed<T> {
    move |value| {
        let number = whole(value).filter(|number| range.contains(number));
        number.and_then(|number| number.try_into().ok()).ok_or_else(|| {
            format!("write a whole number from {} to {}", range.start(), range.end())
        })
    }
}

/// Bytes, as a number or as text such as `"64MiB"`.
pub fn size(min: u64) -> impl Fn(&Value) -> Parsed<u64> {
    move |value| {
        let bytes = match value {
            Value::String(text) => units::parse_size(text).ok(),
            _ => whole(value),
        };
        match bytes.ok_or_else(|| units::UnitError::Size.to_string())? {
            bytes if bytes < min => Err(format!("write at least {}", ByteSize(min))),
            bytes if bytes > MAX_NUMBER => Err(format!("write at most {MAX_NUMBER} bytes")),
            bytes => Ok(bytes),
        }
    }
}

/// Seconds, as a number or as text such as `"12h"`.
pub fn seconds(value: &Value) -> Parsed<u64> {
    let seconds = match value {
        Value::String(text) => units::parse_duration(text)
            .ok()
            .filter(|time| time.subsec_nanos() == 0)
            .map(|time| time.as_secs()),
        _ => whole(value),
    };
    let seconds = seconds.filter(|seconds| (1..=MAX_SECONDS).contains(seconds));
    Ok(seconds.ok_or("write whole seconds, or a time such as 12h, from 1 second to 100 years")?)
}

/// JSON does not tell `1000` from `1e3` or `1000.0`.
fn whole(value: &Value) -> Option<u64> {
    let float = value.as_f64().filter(|n| *n >= 0.0 && n.fract() == 0.0);
    value.as_u64().or(float.map(|n| n as u64))
}
