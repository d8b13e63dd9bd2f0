//! Gathers the user's choices from a file, the environment and the command line.

use std::ffi::OsString;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::{Choices, KEYS, Key, SettingsError, Source};
use crate::text;

impl Choices {
    pub(super) fn add_file(&mut self, path: &Path) -> Result<(), SettingsError> {
        let text = text::read(path)
            .map_err(|cause| SettingsError::Unreadable { path: path.to_owned(), cause })?;
        let origin = |line| Source::File { path: path.display().to_string(), line };
        let table = DeTable::parse(&text).map_err(|error| {
            let hint = "a setting looks like memory = \"2GiB\" under [cache]";
            let (line, reason) = text::toml_mistake(&text, &error, Some(hint));
            SettingsError::Syntax { origin: origin(line), reason }
        })?;
        let origin_at = |offset| origin(text::line_at(text.as_bytes(), offset));
        self.add_table("", table.get_ref(), &origin_at)
    }

    fn add_table(
        &mut self,
        prefix: &str,
        table: &DeTable<'_>,
        origin_at: &dyn Fn(usize) -> Source,
    ) -> Result<(), SettingsError> {
        for (key, value) in table {
            let name = format!("{prefix}{}", key.get_ref());
            if let DeValue::Table(section) = value.get_ref() {
                self.add_table(&format!("{name}."), section, origin_at)?;
                continue;
            }
            let origin = origin_at(key.span().start);
            let Some(text) = value_text(value.get_ref()) else {
                let reason = format!("{name} must be a string, a number, true or false");
                return Err(SettingsError::Syntax { origin, reason });
            };
            // TOML tells `Memory` from `memory`, and we do not.
            if let Some((_, first)) = self.0.get(&name.to_lowercase()) {
                let reason = format!("{name} is also set at {first}; keep one");
                return Err(SettingsError::Syntax { origin, reason });
            }
            self.add(&name, &text, origin)?;
        }
        Ok(())
    }

    /// Takes each `LARDER_SECTION__KEY`. Variables without `__`, such as `LARDER_DIR`, are not settings.
    pub(super) fn add_environment(
        &mut self,
        variables: impl Iterator<Item = (OsString, OsString)>,
    ) -> Result<(), SettingsError> {
        for (variable, value) in variables {
            let variable = variable.to_string_lossy();
            let Some(name) = variable.strip_prefix("LARDER_").filter(|name| name.contains("__"))
            else {
                continue;
            };
            let origin = Source::Environment(variable.to_string());
            let Some(text) = value.to_str() else {
                let reason = "the value is not UTF-8".into();
                return Err(SettingsError::Syntax { origin, reason });
            };
            self.add(&name.replace("__", ".").to_lowercase(), text, origin)?;
        }
        Ok(())
    }

    pub(super) fn add_overrides(&mut self, pairs: &[impl AsRef<str>]) -> Result<(), SettingsError> {
        for pair in pairs.iter().map(AsRef::as_ref) {
            let (name, text) = pair.split_once('=').ok_or_else(|| SettingsError::Syntax {
                origin: Source::CommandLine,
                reason: format!(
                    "{pair:?} has no value; write KEY=VALUE, such as cache.memory=2GiB"
                ),
            })?;
            self.add(name.trim(), unquote(text.trim()), Source::CommandLine)?;
        }
        Ok(())
    }

    fn add(&mut self, name: &str, text: &str, origin: Source) -> Result<(), SettingsError> {
        let Some(key) = Key::named(name) else {
            return Err(SettingsError::UnknownKey {
                origin,
                name: name.to_owned(),
                nearest: nearest_key(&name.to_lowercase()),
            });
        };
        self.0.insert(key.name.to_owned(), (text.trim().to_owned(), origin));
        Ok(())
    }
}

/// A TOML value as it would be written after `--set`. An array is a list with commas.
fn value_text(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .ok()
            .map(|number| number.to_string()),
        DeValue::Float(number) => Some(number.as_str().to_owned()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        DeValue::Array(items) => {
            let items: Option<Vec<_>> =
                items.iter().map(|item| value_text(item.get_ref())).collect();
            items.map(|items| items.join(","))
        }
        DeValue::Datetime(_) | DeValue::Table(_) => None,
    }
}

/// A line copied from a TOML file keeps its quotes.
fn unquote(text: &str) -> &str {
    let inner = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.unwrap_or(text)
}

/// The last part of a name also counts alone, since a key is often put in the wrong section or in none.
fn nearest_key(name: &str) -> &'static str {
    fn last_part(name: &str) -> &str {
        name.rsplit('.').next().unwrap_or(name)
    }
    let likeness = |key: &str| {
        strsim::normalized_damerau_levenshtein(name, key)
            + strsim::normalized_damerau_levenshtein(last_part(name), last_part(key))
    };
    let names = KEYS.iter().map(|key| key.name);
    names.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default()
}
