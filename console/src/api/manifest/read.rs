//! Reads a file of tenants, and checks all that needs no look at the database.

use larder_link::ids::{BadTokenId, TokenId, UnixMillis};
use larder_link::{password, text};
use serde_json::Value;
use time::{Date, Month, UtcOffset};
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use toml::value::{Datetime, Offset};

use super::section::{Lines, Node, Place, Section, json, mistake};
use super::{HASH_PREFIX, VERSION};
use crate::api::fields::{self, Fields, MAX_NUMBER, Parsed, choice, number};
use crate::api::{Problem, credentials, tenant_config};
use crate::store::{Details, Kind};
use crate::tenant::{BadTenantName, TenantConfig, TenantName};

const TENANT_FORM: &str = "a table [tenants.NAME]";
const TOKEN_FORM: &str = "a table [tenants.NAME.tokens.ID]";
const PASSWORD_FORM: &str = "a table [tenants.NAME.password] with the hash from `larder export`";
const LOGIN_FIELDS: &[&str] = &["hash", "label", "scope", "expires_at"];

pub struct WantedTenant {
    pub name: TenantName,
    pub config: TenantConfig,
    pub logins: Vec<WantedLogin>,
    pub place: Place,
}

/// A token or a password.
pub struct WantedLogin {
    pub id: TokenId,
    pub hash: Vec<u8>,
    pub details: Details,
    pub place: Place,
}

pub fn file(text: &str) -> Result<Vec<WantedTenant>, Problem> {
    let lines = Lines::of(text);
    let root = DeTable::parse(text).map_err(|error| {
        let hint = "a quota looks like memory_limit = \"64MiB\" under [tenants.NAME]";
        let (line, reason) = text::toml_mistake(text, &error, Some(hint));
        mistake(line, reason)
    })?;
    let root = Spanned::new(root.span(), DeValue::Table(root.into_inner()));
    check_version(&lines, &root)?;
    let top = lines.section((&root, 1), TENANT_FORM, &["version"], &["tenants"])?;
    // With pruning, a file that was cut to nothing would delete everything.
    let tenants = top.tables.get("tenants");
    let tenants =
        tenants.ok_or_else(|| mistake(1, format!("no tenant is here; add {TENANT_FORM}")))?;
    let tenants = lines.members(tenants, TENANT_FORM)?.into_iter();
    tenants.map(|(name, line, node)| tenant(&lines, name, line, node)).collect()
}

/// It comes first, since a later version's keys would look like mistakes.
fn check_version(lines: &Lines, root: &Node<'_>) -> Result<(), Problem> {
    let top = lines.members(root, TENANT_FORM)?;
    let Some((_, line, node)) = top.iter().find(|(key, ..)| key.eq_ignore_ascii_case("version"))
    else {
        return Ok(());
    };
    match number::<u64>(1..=MAX_NUMBER)(&json(node.get_ref())) {
        Ok(..=VERSION) => Ok(()),
        Ok(newer) => Err(mistake(*line, format!("version {newer} needs a newer Larder"))),
        Err(_) => Err(mistake(*line, format!("write version = {VERSION}"))),
    }
}

fn tenant(
    lines: &Lines,
    name: &str,
    line: usize,
    node: &Node<'_>,
) -> Result<WantedTenant, Problem> {
    let name = name.parse().map_err(|bad: BadTenantName| mistake(line, bad.to_string()))?;
    let known = Vec::from_iter(tenant_config::FIELDS.iter().copied().filter(|key| *key != "name"));
    let Section { fields, place, tables } =
        lines.section((node, line), TENANT_FORM, &known, &["tokens", "password"])?;
    // Whether the reservations fit in the cache is settled for all tenants together.
    let config = tenant_config::merge(&TenantConfig::default(), &fields, u64::MAX);
    let config = config.map_err(|problem| place.blame(problem))?;

    let mut logins = Vec::new();
    if let Some(tokens) = tables.get("tokens") {
        for (id, line, node) in lines.members(tokens, TOKEN_FORM)? {
            let id = token_id(&id.into()).map_err(|reason| mistake(line, reason))?;
            let section = lines.section((node, line), TOKEN_FORM, LOGIN_FIELDS, &[])?;
            logins.push(login(Kind::Token, id, section)?);
        }
    }
    if let Some(node) = tables.get("password") {
        let known = [&["id"], LOGIN_FIELDS].concat();
        let section =
            lines.section((node, place.line_of("password")), PASSWORD_FORM, &known, &[])?;
        let id = section.fields.require("id", token_id).map_err(|bad| section.place.blame(bad))?;
        logins.push(login(Kind::Password, id, section)?);
    }
    Ok(WantedTenant { name, config, logins, place })
}

fn login(kind: Kind, id: TokenId, section: Section<'_>) -> Result<WantedLogin, Problem> {
    let read = |fields: &Fields| {
        let details = Details {
            kind,
            label: fields.get("label", credentials::label)?,
            scope: fields.get("scope", choice("read-write or read-only"))?.unwrap_or_default(),
            created: UnixMillis::now(),
            expires: fields.get("expires_at", moment)?,
            last_used: None,
        };
        let hash = if kind == Kind::Password { password_hash } else { token_hash };
        Ok((fields.require("hash", hash)?, details))
    };
    let (hash, details) = read(&section.fields).map_err(|bad| section.place.blame(bad))?;
    Ok(WantedLogin { id, hash, details, place: section.place })
}

/// Text that is not an id is not repeated: it may be a whole token.
fn token_id(value: &Value) -> Parsed<TokenId> {
    fields::text(value)?.parse().map_err(|bad: BadTokenId| format!("{bad}, the part after lrd_"))
}

fn token_hash(value: &Value) -> Parsed<Vec<u8>> {
    let text = fields::text(value)?.trim().to_ascii_lowercase();
    let digits = text.strip_prefix(HASH_PREFIX).unwrap_or(&text).chars();
    match digits.map(|digit| digit.to_digit(16)).collect::<Option<Vec<_>>>() {
        Some(digits) if digits.len() == 64 => {
            Ok(digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect())
        }
        _ => Err(format!("write {HASH_PREFIX} and 64 hex digits, as `larder export` does")),
    }
}

fn password_hash(value: &Value) -> Parsed<Vec<u8>> {
    let hash = fields::text(value)?;
    match password::is_hash(&hash) {
        true => Ok(hash.into_bytes()),
        false => Err("write the Argon2id hash that `larder export` gives".into()),
    }
}

/// A time without an offset is in UTC, and a date alone is its first moment.
fn moment(value: &Value) -> Parsed<UnixMillis> {
    let read = || {
        let Datetime { date, time, offset } = value.as_str()?.trim().parse().ok()?;
        let (date, month) = (date?, Month::try_from(date?.month).ok()?);
        let day = Date::from_calendar_date(date.year.into(), month, date.day).ok()?;
        let local = match time {
            Some(at) => day.with_hms_nano(at.hour, at.minute, at.second, at.nanosecond).ok()?,
            None => day.midnight(),
        };
        let minutes = if let Some(Offset::Custom { minutes }) = offset { minutes } else { 0 };
        let offset = UtcOffset::from_whole_seconds(i32::from(minutes) * 60).ok()?;
        let utc = local.assume_offset(offset).checked_to_offset(UtcOffset::UTC)?;
        u64::try_from(utc.unix_timestamp_nanos() / 1_000_000).ok()
    };
    Ok(UnixMillis(read().ok_or("write a time such as 2027-03-01T09:30:00Z")?))
}
