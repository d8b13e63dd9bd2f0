//! `ACL`: the connection's login, in Redis's terms.
//!
//! A tenant is one user, whose rights are those of the token at hand. Tokens are made in the console.

use rand::Rng;

use super::help::{help, limit_args};
use super::{client_list, describe};
use crate::monitor::Denial;
use crate::resp::error::quote;
use crate::resp::table::{self, Family, Group, Spec};
use crate::resp::{Call, Error, Outcome, parse};
use crate::tenant::Blame;

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[Spec::container("acl", SUBCOMMANDS).doc("", "Shows what the login allows.")],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("acl|whoami", 2, whoami).no_script().doc("", "Gives the tenant's name."),
    Spec::new("acl|users", 2, users).no_script().doc("", "Lists the one user, the tenant."),
    Spec::new("acl|list", 2, list).no_script().doc("", "Gives this login's rights as a rule."),
    Spec::new("acl|getuser", 3, getuser).no_script().doc("user", "Gives this login's rights."),
    Spec::new("acl|cat", -2, cat)
        .no_script()
        .doc("[category]", "Lists the categories of commands, or the commands of one."),
    Spec::new("acl|dryrun", -4, dryrun)
        .no_script()
        .doc("user command [argument ...]", "Says whether this login may run a command."),
    Spec::new("acl|genpass", -2, genpass)
        .no_script()
        .doc("[bits]", "Gives random hex digits: 256 bits, or up to 4096."),
    elsewhere("acl|setuser", -3, "user [rule ...]"),
    elsewhere("acl|deluser", -3, "user [user ...]"),
    elsewhere("acl|load", 2, ""),
    elsewhere("acl|save", 2, ""),
    Spec::new("acl|log", -2, log).admin().no_script().doc(
        "[count|RESET]",
        "Lists or forgets the commands and logins that the tenant's connections were refused.",
    ),
    Spec::new("acl|help", 2, help).doc("", "Lists the subcommands."),
];

const fn elsewhere(name: &'static str, arity: i8, syntax: &'static str) -> Spec {
    const WHY: &str = "Larder has tenants and tokens in place of users: see `larder token --help`";
    Spec::new(name, arity, |call| Err(Error::NotOffered(call.spec.name, WHY).into()))
        .admin()
        .no_script()
        .doc(syntax, "Refused: logins are managed in the console.")
}

fn whoami(call: &mut Call) -> Outcome {
    call.bulk(&call.caller.tenant.desired().name)
}

fn users(call: &mut Call) -> Outcome {
    call.reply().array(1);
    whoami(call)
}

fn command_rules(call: &Call) -> &'static str {
    if call.caller.is_read_only() { "+@all -@write -@admin -publish" } else { "+@all" }
}

fn list(call: &mut Call) -> Outcome {
    let desired = call.caller.tenant.desired();
    call.reply().array(1);
    call.bulk(format!("user {} on ~* &* {}", desired.name, command_rules(call)))
}

fn getuser(call: &mut Call) -> Outcome {
    if !call.caller.is_user(call.args.at(2)) {
        return call.null();
    }
    let rules = command_rules(call);
    let mut reply = call.reply();
    reply.map(6);
    reply.bulk("flags");
    reply.set(1);
    reply.bulk("on");
    reply.bulk("passwords");
    reply.array(0);
    for word in ["commands", rules, "keys", "~*", "channels", "&*", "selectors"] {
        reply.bulk(word);
    }
    reply.array(0);
    Ok(())
}

fn cat(call: &mut Call) -> Outcome {
    limit_args(call, 3)?;
    let mut names = Vec::new();
    for (group, spec) in table::rows() {
        let categories = describe::categories(group, spec).into_iter().map(|name| &name[1..]);
        match call.args.get(2) {
            None => names.extend(categories),
            Some(wanted) => {
                let matching =
                    categories.filter(|name| wanted.eq_ignore_ascii_case(name.as_bytes()));
                names.extend(matching.map(|_| spec.name));
            }
        }
        call.budget.charge_keys(1);
    }
    if names.is_empty() {
        return Err(Error::InvalidWord("Unknown category '", quote(call.args.at(2)), "'").into());
    }
    names.sort_unstable();
    names.dedup();
    call.reply().array(names.len());
    names.into_iter().try_for_each(|name| call.bulk(name))
}

fn dryrun(call: &mut Call) -> Outcome {
    let (user, args) = (call.args.at(2), call.args.skip(3));
    if !call.caller.is_user(user) {
        return Err(Error::InvalidWord("User '", quote(user), "' not found").into());
    }
    let spec = table::resolve(args).ok_or_else(|| match table::refusal(args) {
        error @ Error::Arity(_) => error,
        _ => Error::InvalidWord("Command '", quote(args.at(0)), "' not found"),
    })?;
    if call.caller.is_read_only() && !spec.is_harmless() {
        return call
            .bulk(format!("This user has no permissions to run the '{}' command", spec.name));
    }
    call.ok()
}

/// Notes an error for `ACL LOG`, if it is a denial.
pub fn log_denial(call: &mut Call, error: &Error) {
    let (reason, command) = match error {
        Error::ReadOnly(command) => ("command", *command),
        Error::LoginRefused(_) if error.blame() == Blame::Denied => ("auth", "AUTH"),
        _ => return,
    };
    // A transaction's commands are refused as they are queued, so a nested one is a script's.
    let context = match (call.is_nested(), call.state.transaction.is_open()) {
        (true, _) => "lua",
        (false, true) => "multi",
        (false, false) => "toplevel",
    };
    let mut client = String::new();
    client_list::describe(call, call.caller.client, &mut client);
    client.pop();
    call.budget.charge(client_list::CLIENT);
    let denial = Denial { reason, context, command, count: 1, at: call.caller.now, client };
    call.caller.tenant.monitor.records().denials.add(denial);
}

fn log(call: &mut Call) -> Outcome {
    limit_args(call, 3)?;
    let (monitor, word) = (&call.caller.tenant.monitor, call.args.get(2).unwrap_or(b"10"));
    if word.eq_ignore_ascii_case(b"RESET") {
        monitor.records().denials.0.clear();
        return call.ok();
    }
    let count = usize::try_from(parse::integer(word)?).unwrap_or(0);
    let (tenant, now) = (call.caller.tenant.desired(), call.caller.now);
    let row = |denial: &Denial| (denial.clone(), tenant.clone(), now);
    let rows = Vec::from_iter(monitor.records().denials.0.iter().take(count).map(row));
    call.reply().array(rows.len());
    call.reply_each(
        rows,
        |reply, (Denial { reason, context, command, count, at, client }, tenant, now)| {
            reply.map(7);
            reply.bulk("count");
            reply.integer(count);
            for word in ["reason", reason, "context", context, "object", command, "username"] {
                reply.bulk(word);
            }
            reply.bulk(&tenant.name);
            reply.bulk("age-seconds");
            reply.double(now.saturating_duration_since(at).as_millis() as f64 / 1000.0);
            reply.bulk("client-info");
            reply.bulk(client);
        },
    )
}

fn genpass(call: &mut Call) -> Outcome {
    limit_args(call, 3)?;
    let bits @ 1..=4096 = call.args.get(2).map_or(Ok(256), parse::integer)? else {
        return Err(Error::Invalid(
            "ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096",
        )
        .into());
    };
    let mut random = rand::rng();
    let digits = (0..bits).step_by(4).map(|_| b"0123456789abcdef"[random.random_range(0..16)]);
    call.bulk(digits.collect::<Vec<_>>())
}
