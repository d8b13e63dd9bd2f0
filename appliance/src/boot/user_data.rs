//! The operator's TOML. Its parts are checked one by one, so that a bad one costs only itself.
//! It holds a private key, so an error never quotes a line of it.

use larder_link::text;
use rustls::pki_types::DnsName;
use toml::{Table, Value};

use crate::error::{Doing, Error, Result};

const PARTS: &[&str] =
    &["version", "hostname", "ssh_keys", "new_login", "settings", "tls", "tenants"];
const MAX_HOSTNAME: usize = 64;

#[derive(Default)]
pub struct UserData(Table);

impl UserData {
    pub fn parse(text: &str) -> Result<Self> {
        let is_for_cloud_init = text.starts_with("#cloud-config") || text.starts_with("#!");
        let table: Table = text.parse().map_err(|error| {
            let hint = is_for_cloud_init.then_some("this image has no cloud-init");
            let (line, reason) = text::toml_mistake(text, &error, hint);
            Error::Unfit(format!("line {line}: {reason}"))
        })?;
        let table = lowercase(table);
        if let Some(name) = table.keys().find(|name| !PARTS.contains(&name.as_str())) {
            return Err(Error::Unfit(format!("{name:.40?} is none of {}", PARTS.join(", "))));
        }
        if table.get("version").is_some_and(|version| version.as_integer() != Some(1)) {
            return Err(Error::unfit("version must be 1"));
        }
        Ok(Self(table))
    }

    pub fn hostname(&self) -> Result<Option<&str>> {
        self.part("hostname", "a DNS name of at most 64 letters", |value| {
            let name = value.as_str()?;
            (name.len() <= MAX_HOSTNAME && DnsName::try_from(name).is_ok()).then_some(name)
        })
    }

    pub fn ssh_keys(&self) -> Result<Vec<&str>> {
        fn key(value: &Value) -> Option<&str> {
            let key = value.as_str()?.trim();
            let is_public = ["ssh-", "ecdsa-", "sk-"].iter().any(|kind| key.starts_with(kind));
            (is_public && !key.contains('\n')).then_some(key)
        }
        let form = "a list of public keys, such as [\"ssh-ed25519 AAAA...\"]";
        let keys = self.part("ssh_keys", form, |value| value.as_array()?.iter().map(key).collect());
        Ok(keys?.unwrap_or_default())
    }

    pub fn new_login(&self) -> Result<bool> {
        Ok(self.part("new_login", "true or false", Value::as_bool)? == Some(true))
    }

    /// The chain and its key, as one PEM file.
    pub fn certificate(&self) -> Result<Option<String>> {
        self.part("tls", "a table of certificate and key, each the text of a PEM file", |value| {
            let table = lowercase(value.as_table()?.clone());
            let [chain, key] = ["certificate", "key"].map(|name| table.get(name)?.as_str());
            // People indent what they paste.
            let lines = chain?.lines().chain(key?.lines()).map(|line| format!("{}\n", line.trim()));
            (table.len() == 2).then(|| lines.collect())
        })
    }

    /// Pairs of `section.key` and a value, as `--set` takes them.
    pub fn settings(&self) -> Result<Vec<(String, String)>> {
        let mut pairs = Vec::new();
        if let Some(table) = self.part("settings", "a table", Value::as_table)? {
            flatten("", table, &mut pairs);
        }
        Ok(pairs)
    }

    /// A file for `larder apply`.
    pub fn tenants(&self) -> Result<Option<String>> {
        let file = |tenants: &Table| {
            let file = Table::from_iter([("tenants".into(), tenants.clone().into())]);
            toml::to_string(&file).doing("write the tenants")
        };
        self.part("tenants", "tables such as [tenants.shop]", Value::as_table)?
            .map(file)
            .transpose()
    }

    fn part<'a, T>(
        &'a self,
        name: &str,
        form: &str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>> {
        let read = |value| read(value).ok_or_else(|| Error::Unfit(format!("it must be {form}")));
        self.0.get(name).map(read).transpose()
    }
}

fn lowercase(table: Table) -> Table {
    table.into_iter().map(|(name, value)| (name.to_lowercase(), value)).collect()
}

fn flatten(prefix: &str, table: &Table, pairs: &mut Vec<(String, String)>) {
    fn text(value: &Value) -> String {
        match value {
            Value::String(text) => text.clone(),
            Value::Array(items) => Vec::from_iter(items.iter().map(text)).join(","),
            other => other.to_string(),
        }
    }
    for (key, value) in table {
        let name = format!("{prefix}{}", key.trim().to_lowercase());
        match value {
            Value::Table(section) => flatten(&format!("{name}."), section, pairs),
            _ => pairs.push((name, text(value))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_is_read() {
        let data = UserData::parse(
            r#"
            version = 1
            Hostname = "cache1.example.org"
            ssh_keys = ["ssh-ed25519 AAAA me\n"]
            new_login = true
            [settings]
            Cache.Memory = "2GiB"
            "dataplane.cpus" = [2, 3]
            [tls]
            certificate = """
                chain"""
            key = "key"
            [tenants.shop.tokens.3f9c01b27a44]
            expires_at = 2027-03-01T09:30:00Z
            "#,
        );
        let data = data.unwrap();
        assert_eq!(data.hostname().unwrap(), Some("cache1.example.org"));
        assert_eq!(data.ssh_keys().unwrap(), ["ssh-ed25519 AAAA me"]);
        assert!(data.new_login().unwrap());
        let expected = [("cache.memory", "2GiB"), ("dataplane.cpus", "2,3")];
        assert_eq!(data.settings().unwrap(), expected.map(|(key, text)| (key.into(), text.into())));
        assert_eq!(data.certificate().unwrap().unwrap(), "chain\nkey\n");
        let tenants = "[tenants.shop.tokens.3f9c01b27a44]\nexpires_at = 2027-03-01T09:30:00Z\n";
        assert_eq!(data.tenants().unwrap().unwrap(), tenants);
    }

    #[test]
    fn a_mistake_is_named_without_the_text_around_it() {
        for (text, words) in [
            ("[tls]\nkey = \"SECRET\n", "line 2: not valid TOML"),
            ("#cloud-config\npassword: SECRET\n", "no cloud-init"),
            ("hostname = \u{201c}SECRET\u{201d}", "type a plain quote"),
            ("[cache]\nmemory = 'SECRET'", "\"cache\" is none of"),
            ("version = 2", "version must be 1"),
        ] {
            let error = UserData::parse(text).err().unwrap().to_string();
            assert!(error.contains(words) && !error.contains("SECRET"), "{error}");
        }
    }

    #[test]
    fn a_bad_part_costs_only_itself() {
        let text = "hostname = 'a b'\nssh_keys = ['-----BEGIN']\ntls.key = 'k'\n[tenants.shop]";
        let data = UserData::parse(text).unwrap();
        assert!(data.hostname().is_err() && data.ssh_keys().is_err());
        assert!(data.certificate().is_err());
        assert_eq!(data.tenants().unwrap().unwrap(), "[tenants.shop]\n");
    }
}
