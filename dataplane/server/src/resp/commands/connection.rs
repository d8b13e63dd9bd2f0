//! The simple commands on a connection.

use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Halt, Outcome, parse};

pub const FAMILY: Family = Family {
    group: Group::CONNECTION,
    commands: &[
        Spec::new("ping", -1, ping)
            .fast()
            .while_subscribed()
            .doc("[message]", "Answers PONG, or the message."),
        Spec::new("echo", 2, |call| call.echo(1)).fast().doc("message", "Answers the message."),
        Spec::new("select", 2, select)
            .fast()
            .doc("index", "Chooses one of the tenant's databases, 0 to 15."),
        Spec::new("quit", -1, quit)
            .fast()
            .before_login()
            .while_subscribed()
            .never_queued()
            .doc("", "Closes the connection."),
    ],
};

fn ping(call: &mut Call) -> Outcome {
    match call.args.len() {
        1 | 2 if call.state.only_listens() => {
            call.reply().array(2);
            call.reply().bulk("pong");
            if call.args.len() == 2 { call.echo(1) } else { call.bulk("") }
        }
        1 => {
            call.reply().simple("PONG");
            Ok(())
        }
        2 => call.echo(1),
        _ => Err(Error::Arity(call.spec.name).into()),
    }
}

fn select(call: &mut Call) -> Outcome {
    call.state.db = parse::database(call.args.at(1))?;
    call.ok()
}

fn quit(call: &mut Call) -> Outcome {
    call.reply().ok();
    Err(Halt::Close(None))
}
