//! Lua scripts. A read-only token may run one: what it may do is decided for each of its commands.

use larder_script::{Digest, Keep};

use super::help::help;
use crate::resp::parse::Keyword;
use crate::resp::scripting::{Invocation, run, with_script};
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Outcome};

const BY_SOURCE: &str = "script numkeys [key ...] [argument ...]";
const BY_DIGEST: &str = "sha1 numkeys [key ...] [argument ...]";

pub const FAMILY: Family = Family {
    group: Group::SCRIPTING,
    commands: &[
        Spec::new("eval", -3, |call| eval(call, false))
            .runs_script()
            .doc(BY_SOURCE, "Runs a Lua script in one instant."),
        Spec::new("evalsha", -3, |call| evalsha(call, false))
            .runs_script()
            .doc(BY_DIGEST, "Runs a script that was sent before."),
        Spec::new("eval_ro", -3, |call| eval(call, true))
            .runs_script()
            .doc(BY_SOURCE, "The same as EVAL, but the script cannot write."),
        Spec::new("evalsha_ro", -3, |call| evalsha(call, true))
            .runs_script()
            .doc(BY_DIGEST, "The same as EVALSHA, but the script cannot write."),
        Spec::container("script", SUBCOMMANDS).doc("", "Manages the tenant's scripts."),
    ],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("script|load", 3, load)
        .no_script()
        .doc("script", "Keeps a script without running it, and gives its SHA-1."),
    Spec::new("script|exists", -3, exists)
        .no_script()
        .doc("sha1 [sha1 ...]", "Says which of the scripts are kept."),
    Spec::new("script|flush", -2, flush)
        .admin()
        .no_script()
        .doc("[ASYNC|SYNC]", "Forgets all the tenant's scripts."),
    // It waits at the gate like any command, so no script runs by the time that it does.
    Spec::new("script|kill", 2, |_| Err(Error::NotBusy.into()))
        .no_script()
        .doc("", "Answers NOTBUSY: a script that runs too long is stopped by the server."),
    Spec::new("script|debug", 3, debug).no_script().doc("NO", "Accepts NO: there is no debugger."),
    Spec::new("script|help", 2, help).doc("", "Lists the subcommands."),
];

fn eval(call: &mut Call, read_only: bool) -> Outcome {
    let how = Invocation::parse(call, read_only)?;
    with_script(call, 1, move |call, script| {
        // It runs even if there is no room to keep it.
        call.caller.tenant.scripts.cache.insert(script, Keep::Loosely);
        run(call, script, how)
    })
}

fn evalsha(call: &mut Call, read_only: bool) -> Outcome {
    let digest = Digest::parse(call.args.at(1)).ok_or(Error::NoScript)?;
    let how = Invocation::parse(call, read_only)?;
    let script = call.caller.tenant.scripts.cache.get(&digest).ok_or(Error::NoScript)?;
    run(call, &script, how)
}

fn load(call: &mut Call) -> Outcome {
    with_script(call, 2, |call, script| {
        // A reader cannot push out the scripts that writers rely on.
        let keep = if call.caller.is_read_only() { Keep::Loosely } else { Keep::Firmly };
        if !call.caller.tenant.scripts.cache.insert(script, keep) {
            return Err(Error::Invalid("the tenant's cache of scripts has no room for it").into());
        }
        call.bulk(script.digest.as_bytes())
    })
}

fn exists(call: &mut Call) -> Outcome {
    let mut unanswered = 2..call.args.len();
    call.reply().array(unanswered.len());
    call.in_slices(move |call| {
        call.each_key(&mut unanswered, |call, position| {
            let cache = &call.caller.tenant.scripts.cache;
            let script =
                Digest::parse(call.args.at(position)).and_then(|digest| cache.get(&digest));
            call.integer(script.is_some())
        })
    })
}

fn flush(call: &mut Call) -> Outcome {
    let mode = Keyword::new(call.args.get(2).unwrap_or(b"SYNC"));
    if call.args.len() > 3 || !matches!(mode.get(), b"SYNC" | b"ASYNC") {
        return Err(Error::Invalid("SCRIPT FLUSH only support SYNC|ASYNC option").into());
    }
    let cache = &call.caller.tenant.scripts.cache;
    call.budget.charge_keys(cache.usage().0);
    cache.clear();
    call.ok()
}

fn debug(call: &mut Call) -> Outcome {
    match Keyword::new(call.args.at(2)).get() {
        b"NO" => call.ok(),
        b"YES" | b"SYNC" => Err(Error::Invalid("this server has no debugger for scripts").into()),
        _ => Err(Error::Invalid("Use SCRIPT DEBUG YES/SYNC/NO").into()),
    }
}
