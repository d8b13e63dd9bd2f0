//! `CLIENT`: a connection's own settings.

use std::time::{Duration, Instant};

use larder_protocol::resp::login::check_client_name;
use larder_protocol::resp::parse_integer;

use super::help::{help, limit_args};
use super::{client_list, client_tracking};
use crate::resp::error::quote;
use crate::resp::parse::{self, Keyword};
use crate::resp::state::ReplyMode;
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::CONNECTION,
    commands: &[Spec::container("client", SUBCOMMANDS)
        .doc("", "Shows and manages the tenant's connections.")],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("client|id", 2, id).no_script().doc("", "Gives this connection's id."),
    Spec::new("client|getname", 2, getname).no_script().doc("", "Gives this connection's name."),
    Spec::new("client|setname", 3, setname).no_script().doc("name", "Names this connection."),
    Spec::new("client|setinfo", 4, setinfo)
        .no_script()
        .doc("LIB-NAME|LIB-VER value", "Records which library the client uses."),
    Spec::new("client|reply", 3, reply)
        .no_script()
        .doc("ON|OFF|SKIP", "Turns replies on or off, or drops the next one."),
    Spec::new("client|no-evict", 3, no_evict)
        .no_script()
        .doc("ON|OFF", "Has no effect, as connections are never evicted."),
    Spec::new("client|info", 2, client_list::info)
        .no_script()
        .doc("", "Describes this connection."),
    Spec::new("client|list", -2, client_list::list)
        .no_script()
        .doc("[TYPE type|ID id ...]", "Describes the tenant's connections."),
    Spec::new("client|kill", -3, client_list::kill).admin().no_script().doc(
        "[address] [ID id] [ADDR address] [LADDR address] [TYPE type] [USER user] [SKIPME YES|NO]",
        "Closes those of the tenant's connections that match.",
    ),
    Spec::new("client|unblock", -3, unblock)
        .admin()
        .no_script()
        .doc("id [TIMEOUT|ERROR]", "Answers 0, as no command blocks."),
    Spec::new("client|pause", -3, pause)
        .admin()
        .no_script()
        .doc("millis [WRITE|ALL]", "Holds back the tenant's writes, or all its commands."),
    Spec::new("client|unpause", 2, unpause).admin().no_script().doc("", "Ends a pause."),
    Spec::new("client|tracking", -3, client_tracking::tracking).no_script().doc(
        "ON|OFF [REDIRECT id] [PREFIX prefix] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
        "Has this connection told when keys that it may have cached change.",
    ),
    Spec::new("client|trackinginfo", 2, client_tracking::trackinginfo)
        .no_script()
        .doc("", "Describes this connection's tracking."),
    Spec::new("client|getredir", 2, client_tracking::getredir)
        .no_script()
        .doc("", "Gives the id of the connection that is told in this one's place."),
    Spec::new("client|caching", 3, client_tracking::caching)
        .no_script()
        .doc("YES|NO", "Says whether to track the keys of the next command."),
    Spec::new("client|help", 2, help).doc("", "Lists the subcommands."),
];

pub const MAX_LABEL_LEN: usize = 1024;

pub fn check_label_len(label: &[u8]) -> Result<(), Error> {
    if label.len() > MAX_LABEL_LEN {
        return Err(Error::Invalid("the name is too long: the limit is 1024 bytes"));
    }
    Ok(())
}

fn id(call: &mut Call) -> Outcome {
    call.integer(call.caller.client.id.0)
}

fn getname(call: &mut Call) -> Outcome {
    let name = call.caller.client.labels().name.clone();
    if name.is_empty() { call.null() } else { call.bulk(name) }
}

fn setname(call: &mut Call) -> Outcome {
    let name = call.args.at(2);
    check_label_len(name)?;
    check_client_name(name).map_err(Error::from)?;
    call.caller.client.labels().name = name.into();
    call.ok()
}

fn setinfo(call: &mut Call) -> Outcome {
    let (attribute, value) = (call.args.at(2), call.args.at(3));
    let mut labels = call.caller.client.labels();
    let label = match Keyword::new(attribute).get() {
        b"LIB-NAME" => &mut labels.library,
        b"LIB-VER" => &mut labels.library_version,
        _ => return Err(Error::InvalidWord("Unrecognized option '", quote(attribute), "'").into()),
    };
    check_label_len(value)?;
    check_client_name(value).map_err(|_| {
        Error::InvalidWord(
            "",
            quote(attribute),
            " cannot contain spaces, newlines or special characters.",
        )
    })?;
    *label = value.into();
    call.ok()
}

fn reply(call: &mut Call) -> Outcome {
    let mode = &mut call.state.reply_mode;
    match Keyword::new(call.args.at(2)).get() {
        b"ON" => {
            *mode = ReplyMode::On;
            return call.ok();
        }
        b"SKIP" if *mode != ReplyMode::Off => *mode = ReplyMode::SkipNext,
        b"SKIP" | b"OFF" => *mode = ReplyMode::Off,
        _ => return Err(Error::Syntax.into()),
    }
    Ok(())
}

fn no_evict(call: &mut Call) -> Outcome {
    match Keyword::new(call.args.at(2)).get() {
        b"ON" | b"OFF" => call.ok(),
        _ => Err(Error::Syntax.into()),
    }
}

fn unblock(call: &mut Call) -> Outcome {
    limit_args(call, 4)?;
    if !matches!(Keyword::new(call.args.get(3).unwrap_or(b"ERROR")).get(), b"TIMEOUT" | b"ERROR") {
        return Err(Error::Invalid("CLIENT UNBLOCK reason should be TIMEOUT or ERROR").into());
    }
    parse::integer(call.args.at(2))?;
    call.integer(0)
}

fn pause(call: &mut Call) -> Outcome {
    limit_args(call, 4)?;
    let holds_reads = match Keyword::new(call.args.get(3).unwrap_or(b"ALL")).get() {
        b"ALL" => true,
        b"WRITE" => false,
        _ => return Err(Error::Invalid("CLIENT PAUSE mode must be WRITE or ALL").into()),
    };
    let millis = parse_integer(call.args.at(2))
        .ok_or(Error::Invalid("timeout is not an integer or out of range"))?;
    let millis = u64::try_from(millis).map_err(|_| Error::Invalid("timeout is negative"))?;
    // No command on another worker is then between its look at the pause and its write.
    call.exclusive()?;
    call.caller.tenant.pause.begin(Instant::now(), Duration::from_millis(millis), holds_reads);
    call.ok()
}

fn unpause(call: &mut Call) -> Outcome {
    call.caller.tenant.pause.end();
    call.ok()
}
