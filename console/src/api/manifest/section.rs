//! One table of a TOML file, read as a request's fields, so that each refusal names its line.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use serde_json::{Map, Number, Value};
use toml::Spanned;
use toml::de::DeValue;

use crate::api::Problem;
use crate::api::fields::Fields;

pub type Node<'a> = Spanned<DeValue<'a>>;

/// Where each line of a text starts.
pub struct Lines(Vec<usize>);

/// The lines of a table and of its keys.
pub struct Place {
    line: usize,
    keys: BTreeMap<String, usize>,
}

pub struct Section<'a> {
    pub fields: Fields,
    pub place: Place,
    /// The keys that were named as tables of their own.
    pub tables: BTreeMap<String, &'a Node<'a>>,
}

impl Lines {
    pub fn of(text: &str) -> Self {
        Self([0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect())
    }

    /// The number, from 1, of the line that holds the byte at `offset`.
    pub fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|start| *start <= offset)
    }

    /// The members of a table whose keys the user chooses, with their lines, in the file's order.
    pub fn members<'a>(
        &self,
        node: &'a Node<'a>,
        form: &str,
    ) -> Result<Vec<(&'a str, usize, &'a Node<'a>)>, Problem> {
        let DeValue::Table(table) = node.get_ref() else {
            return Err(mistake(self.at(node.span().start), format!("write this as {form}")));
        };
        let members = table.iter().map(|(key, value)| {
            let name: &str = key.get_ref();
            (name, self.at(key.span().start), value)
        });
        let mut members = Vec::from_iter(members);
        members.sort_by_key(|(_, line, _)| *line);
        Ok(members)
    }

    /// A table with `known` keys, in any letter case. Those in `tables` hold tables themselves.
    pub fn section<'a>(
        &self,
        (node, line): (&'a Node<'a>, usize),
        form: &str,
        known: &[&str],
        tables: &[&str],
    ) -> Result<Section<'a>, Problem> {
        let mut place = Place { line, keys: BTreeMap::new() };
        let (mut values, mut nested) = (Map::new(), BTreeMap::new());
        for (name, line, value) in self.members(node, form)? {
            let name = name.to_ascii_lowercase();
            if let Some(first) = place.keys.insert(name.clone(), line) {
                return Err(mistake(line, format!("{name} is also set at line {first}; keep one")));
            } else if tables.contains(&name.as_str()) {
                nested.insert(name, value);
            } else if known.contains(&name.as_str()) {
                values.insert(name, json(value.get_ref()));
            } else {
                let mut reason = Fields::unknown(&name, &[known, tables].concat(), "this table");
                if value.get_ref().is_table() && !tables.is_empty() {
                    reason += " (a tenant is [tenants.NAME], with quotes round a name with a dot)";
                }
                return Err(Problem::invalid(&name, reason).at_line(line));
            }
        }
        Ok(Section { fields: Fields::new(values), place, tables: nested })
    }
}

impl Place {
    pub fn line_of(&self, key: &str) -> usize {
        self.keys.get(key).copied().unwrap_or(self.line)
    }

    /// Gives a problem the line of its field, or else of the table.
    pub fn blame(&self, problem: Problem) -> Problem {
        let line = self.line_of(problem.field().unwrap_or_default());
        problem.at_line(line)
    }
}

pub fn mistake(line: usize, reason: impl Into<String>) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, reason).at_line(line)
}

/// What JSON cannot hold becomes a value that no field takes. Null would mean the default.
pub fn json(value: &DeValue<'_>) -> Value {
    let fitting = match value {
        DeValue::String(text) => Some(text.as_ref().into()),
        DeValue::Boolean(flag) => Some((*flag).into()),
        DeValue::Datetime(time) => Some(time.to_string().into()),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix()).ok().map(Value::from)
        }
        DeValue::Float(number) => {
            number.as_str().parse().ok().and_then(Number::from_f64).map(Value::Number)
        }
        DeValue::Array(_) | DeValue::Table(_) => None,
    };
    fitting.unwrap_or(Value::Array(Vec::new()))
}
