//! `COMMAND`: the table, for clients.

use larder_protocol::glob;

use super::describe;
use super::help::help;
use crate::resp::parse::Keyword;
use crate::resp::scripting::key_positions;
use crate::resp::table::{self, Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[Spec::new("command", -1, info)
        .subcommands(SUBCOMMANDS)
        .doc("", "Describes every command.")],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("command|count", 2, count).doc("", "Gives the number of commands."),
    Spec::new("command|info", -2, info)
        .doc("[name ...]", "Gives the arity, flags and key positions of commands."),
    Spec::new("command|docs", -2, docs)
        .doc("[name ...]", "Gives the summary and arguments of commands."),
    Spec::new("command|list", -2, list).doc(
        "[FILTERBY MODULE name|ACLCAT category|PATTERN pattern]",
        "Gives the names of commands.",
    ),
    Spec::new("command|getkeys", -3, |call| getkeys(call, false))
        .doc("command [argument ...]", "Picks out the keys of a command."),
    Spec::new("command|getkeysandflags", -3, |call| getkeys(call, true)).doc(
        "command [argument ...]",
        "Picks out the keys of a command, and says if it writes them.",
    ),
    Spec::new("command|help", 2, help).doc("", "Lists the subcommands."),
];

type Row = (Group, &'static Spec);

fn count(call: &mut Call) -> Outcome {
    call.integer(table::commands().count())
}

fn info(call: &mut Call) -> Outcome {
    let rows = named_rows(call)?;
    call.reply().array(rows.len());
    call.reply_each(rows, |reply, row| match row {
        Some((group, spec)) => describe::info(reply, group, spec),
        None => reply.null(),
    })
}

fn docs(call: &mut Call) -> Outcome {
    let rows: Vec<Row> = named_rows(call)?.into_iter().flatten().collect();
    call.reply().map(rows.len());
    call.reply_each(rows, |reply, (group, spec)| describe::docs(reply, group, spec))
}

/// The rows that the arguments name; without any, all the commands.
fn named_rows(call: &Call) -> Result<Vec<Option<Row>>, Error> {
    call.require_short()?;
    let find = |name: &[u8]| {
        table::rows().find(|(_, spec)| name.eq_ignore_ascii_case(spec.name.as_bytes()))
    };
    Ok(match call.args.skip(2) {
        names if names.is_empty() => table::commands().map(Some).collect(),
        names => names.iter().map(find).collect(),
    })
}

fn list(call: &mut Call) -> Outcome {
    call.require_short()?;
    let mut rows: Vec<Row> = table::rows().collect();
    if call.args.len() > 2 {
        if call.args.len() != 5 || !call.args.at(2).eq_ignore_ascii_case(b"FILTERBY") {
            return Err(Error::Syntax.into());
        }
        let wanted = call.args.at(4);
        match Keyword::new(call.args.at(3)).get() {
            b"MODULE" => rows.clear(),
            b"ACLCAT" => rows.retain(|(group, spec)| {
                let mut categories = describe::categories(*group, spec).into_iter();
                categories.any(|category| wanted.eq_ignore_ascii_case(&category.as_bytes()[1..]))
            }),
            b"PATTERN" => rows.retain(|(_, spec)| {
                call.budget.charge_bytes(glob::worst_case_steps(wanted.len(), spec.name.len()));
                glob::matches_ignore_case(wanted, spec.name.as_bytes())
            }),
            _ => return Err(Error::Syntax.into()),
        }
    }
    call.reply().array(rows.len());
    call.reply_each(rows, |reply, (_, spec)| reply.bulk(spec.name))
}

fn getkeys(call: &mut Call, with_flags: bool) -> Outcome {
    call.require_short()?;
    let args = call.args.skip(2);
    let spec = table::find(args.at(0)).ok_or(Error::Invalid("Invalid command specified"))?;
    let spec = args.get(1).and_then(|name| spec.subcommand(name)).unwrap_or(spec);
    if spec.keys == Keys::NONE && !spec.counts_keys {
        return Err(Error::Invalid("The command has no key arguments").into());
    }
    if !spec.takes(args.len()) {
        return Err(Error::Invalid("Invalid number of arguments specified for command").into());
    }
    let positions = match spec.counts_keys {
        true => key_positions(args).unwrap_or_default().step_by(1),
        false => spec.keys.positions(args.len()),
    };
    let mut reply = call.reply();
    reply.array(positions.len());
    for position in positions {
        if with_flags {
            reply.array(2);
        }
        reply.bulk(args.at(position));
        if with_flags {
            describe::key_flags(&mut reply, spec);
        }
    }
    Ok(())
}
