//! What all commands with subcommands share.

use crate::resp::error::quote;
use crate::resp::{Call, Error, Outcome, table};

pub fn help(call: &mut Call) -> Outcome {
    let parent = call.args.at(0);
    let subcommands = table::find(parent).map_or(&[][..], |spec| spec.subcommands);
    let mut reply = call.reply();
    reply.array(1 + 2 * subcommands.len());
    reply.simple([&parent.to_ascii_uppercase()[..], b" has these subcommands:"].concat());
    for spec in subcommands {
        reply.simple(format!("{} {}", spec.own_name().to_uppercase(), spec.syntax).trim_end());
        reply.simple(format!("    {}", spec.summary));
    }
    Ok(())
}

/// Refuses more than `most` arguments, where the arity cannot say so.
pub fn limit_args(call: &Call, most: usize) -> Result<(), Error> {
    if call.args.len() > most {
        return Err(Error::SubcommandSyntax(quote(call.args.at(1)), quote(call.args.at(0))));
    }
    Ok(())
}
