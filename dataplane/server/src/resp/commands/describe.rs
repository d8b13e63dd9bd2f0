//! A row of the table, in the shapes that `COMMAND INFO` and `COMMAND DOCS` give it.

use larder_protocol::resp::Reply;

use crate::resp::table::{Effect, Group, InMulti, Keys, Spec};

pub fn info(reply: &mut Reply<'_>, group: Group, spec: &Spec) {
    reply.array(10);
    reply.bulk(spec.name);
    reply.integer(spec.arity.into());
    words(reply, &flags(spec));
    reply.integer(spec.keys.first.into());
    reply.integer(spec.keys.last.into());
    reply.integer(spec.keys.step.into());
    words(reply, &categories(group, spec));
    // Tips are for clusters.
    reply.set(0);
    key_specs(reply, spec);
    match spec.subcommands.len() {
        0 => reply.set(0),
        count => reply.array(count),
    }
    for subcommand in spec.subcommands {
        info(reply, group, subcommand);
    }
}

/// Writes the name, and then the map that goes with it.
pub fn docs(reply: &mut Reply<'_>, group: Group, spec: &Spec) {
    let arguments = arguments(spec.syntax);
    reply.bulk(spec.name);
    reply.map(2 + usize::from(!arguments.is_empty()) + usize::from(!spec.subcommands.is_empty()));
    bulks(reply, &["summary", spec.summary, "group", group.name]);
    if !arguments.is_empty() {
        reply.bulk("arguments");
        reply.array(arguments.len());
        arguments.into_iter().for_each(|text| argument(reply, text));
    }
    if !spec.subcommands.is_empty() {
        reply.bulk("subcommands");
        reply.map(spec.subcommands.len());
        spec.subcommands.iter().for_each(|subcommand| docs(reply, group, subcommand));
    }
}

pub fn categories(group: Group, spec: &Spec) -> Vec<&'static str> {
    let effect = match spec.effect {
        Effect::None | Effect::Publish => None,
        Effect::Read => Some("@read"),
        Effect::Write | Effect::Store => Some("@write"),
        Effect::Admin => Some("@admin"),
    };
    let speed = if spec.fast { "@fast" } else { "@slow" };
    [effect, group.category, Some(speed)].into_iter().flatten().collect()
}

pub fn key_flags(reply: &mut Reply<'_>, spec: &Spec) {
    words(reply, if spec.is_harmless() { &["RO", "access"] } else { &["RW", "access", "update"] });
}

fn flags(spec: &Spec) -> Vec<&'static str> {
    let flags = [
        ("write", matches!(spec.effect, Effect::Write | Effect::Store)),
        ("readonly", spec.effect == Effect::Read),
        ("denyoom", spec.effect == Effect::Store),
        ("admin", spec.effect == Effect::Admin),
        ("pubsub", spec.effect == Effect::Publish),
        ("noscript", spec.no_script),
        ("fast", spec.fast),
        ("no_auth", spec.before_login),
        ("no_multi", spec.in_multi == InMulti::Refused),
        ("movablekeys", spec.counts_keys),
    ];
    flags.into_iter().filter_map(|(name, set)| set.then_some(name)).collect()
}

fn key_specs(reply: &mut Reply<'_>, spec: &Spec) {
    if spec.keys == Keys::NONE {
        return reply.set(0);
    }
    let (first, last) = (i64::from(spec.keys.first), i64::from(spec.keys.last));
    // Here the last key is counted from the first.
    let last = if last < 0 { last } else { last - first };
    reply.set(1);
    reply.map(3);
    reply.bulk("flags");
    key_flags(reply, spec);
    search(reply, "begin_search", "index", &[("index", first)]);
    let range = [("lastkey", last), ("keystep", spec.keys.step.into()), ("limit", 0)];
    search(reply, "find_keys", "range", &range);
}

fn search(reply: &mut Reply<'_>, name: &str, kind: &str, fields: &[(&str, i64)]) {
    reply.bulk(name);
    reply.map(2);
    bulks(reply, &["type", kind, "spec"]);
    reply.map(fields.len());
    for (name, value) in fields {
        reply.bulk(name);
        reply.integer(*value);
    }
}

/// Splits a syntax line at the spaces outside brackets.
fn arguments(syntax: &str) -> Vec<&str> {
    let mut depth = 0;
    let parts = syntax.split(|letter| {
        depth += i32::from(letter == '[') - i32::from(letter == ']');
        letter == ' ' && depth == 0
    });
    parts.filter(|part| !part.is_empty()).collect()
}

/// A part in brackets is one optional argument, named by its text. redis-cli shows it as written.
fn argument(reply: &mut Reply<'_>, text: &str) {
    let optional = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
    let name = optional.unwrap_or(text);
    reply.map(2 + usize::from(optional.is_some()));
    bulks(reply, &["name", name, "type", if name.ends_with("key") { "key" } else { "string" }]);
    if optional.is_some() {
        reply.bulk("flags");
        words(reply, &["optional"]);
    }
}

fn words(reply: &mut Reply<'_>, words: &[&str]) {
    reply.set(words.len());
    words.iter().for_each(|word| reply.simple(word));
}

fn bulks(reply: &mut Reply<'_>, texts: &[&str]) {
    texts.iter().for_each(|text| reply.bulk(text));
}
