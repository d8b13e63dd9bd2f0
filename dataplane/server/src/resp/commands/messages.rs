//! Publishing and subscribing.

use crate::messages::{Kind, MAX_NAME_LEN, MAX_SUBSCRIBED, Subscription};
use crate::resp::admit::check_value_len;
use crate::resp::pushes::{self, Listener};
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Outcome};
use crate::staging::Staging;

pub const FAMILY: Family = Family {
    group: Group::PUBSUB,
    commands: &[
        Spec::new("publish", 3, publish).publishes().fast().doc(
            "channel message",
            "Sends a message to the tenant's subscribers, and gives how many get it.",
        ),
        Spec::new("subscribe", -2, |call| subscribe(call, Kind::Channel))
            .no_script()
            .no_multi()
            .while_subscribed()
            .doc("channel [channel ...]", "Listens to channels."),
        Spec::new("psubscribe", -2, |call| subscribe(call, Kind::Pattern))
            .no_script()
            .no_multi()
            .while_subscribed()
            .doc("pattern [pattern ...]", "Listens to the channels that match patterns."),
        Spec::new("unsubscribe", -1, |call| unsubscribe(call, Kind::Channel))
            .no_script()
            .no_multi()
            .while_subscribed()
            .doc("[channel ...]", "Stops listening to these channels, or to all."),
        Spec::new("punsubscribe", -1, |call| unsubscribe(call, Kind::Pattern))
            .no_script()
            .no_multi()
            .while_subscribed()
            .doc("[pattern ...]", "Stops listening to these patterns, or to all."),
    ],
};

fn publish(call: &mut Call) -> Outcome {
    let broker = &call.caller.tenant.broker;
    check_value_len(call, call.args.at(2).len() as u64)?;
    broker.sweep();
    if !broker.may_reach(name_at(call, 1)?) {
        return call.integer(0);
    }
    let mut staging = Staging::default();
    call.in_slices(move |call| {
        let payload = staging.value(call, call.args.at(2))?;
        let mut fanout = call.caller.tenant.broker.begin(call.args.at(1), payload);
        call.in_slices(move |call| {
            let max_backlog = call.caller.limits().subscriber_backlog;
            while fanout.advance(&call.caller.tenant.broker, max_backlog, call.budget) {
                call.pause()?;
            }
            call.integer(fanout.reached)
        })
    })
}

fn subscribe(call: &mut Call, kind: Kind) -> Outcome {
    let mut unvisited = 1..call.args.len();
    call.in_slices(move |call| {
        call.each_key(&mut unvisited, |call, position| {
            let (name, broker) = (name_at(call, position)?, &call.caller.tenant.broker);
            broker.sweep();
            let new = || Box::new(Listener::new(Subscription::new(broker, call.caller.client)));
            if !call.state.listener.get_or_insert_with(new).subscription.add(kind, name) {
                settle(call);
                return Err(Error::TooManySubscriptions(MAX_SUBSCRIBED).into());
            }
            confirm(call, Some(name));
            Ok(())
        })
    })
}

fn unsubscribe(call: &mut Call, kind: Kind) -> Outcome {
    let mut unvisited = 1..call.args.len();
    let mut leaving = Leaving { kind, owed: None };
    if !unvisited.is_empty() {
        return call.in_slices(move |call| {
            call.each_key(&mut unvisited, |call, position| {
                leaving.leave(call, name_at(call, position)?)
            })
        });
    }
    let mut next = subscription(call).and_then(|subscription| subscription.first(kind));
    if next.is_none() {
        confirm(call, None);
    }
    call.in_slices(move |call| {
        while let Some(name) = &next {
            call.pause()?;
            leaving.leave(call, name)?;
            next = subscription(call).and_then(|subscription| subscription.first(kind));
        }
        Ok(())
    })
}

/// Gives up one name after another. What was published to a name goes out before its confirmation,
/// since a RESP2 client would take it for a reply afterwards.
struct Leaving {
    kind: Kind,
    /// The messages that were waiting when the name at hand was given up.
    owed: Option<usize>,
}

impl Leaving {
    fn leave(&mut self, call: &mut Call, name: &[u8]) -> Outcome {
        let owed = self.owed.get_or_insert_with(|| {
            subscription(call).map_or(0, |subscription| {
                subscription.remove(self.kind, name);
                subscription.waiting()
            })
        });
        while *owed > 0 {
            call.pause()?;
            if let Some(delivery) = subscription(call).and_then(Subscription::take) {
                pushes::write(&delivery, &mut call.replies, call.state.version, call.budget);
            }
            *owed -= 1;
        }
        self.owed = None;
        confirm(call, Some(name));
        settle(call);
        Ok(())
    }
}

fn subscription<'a>(call: &'a Call) -> Option<&'a Subscription> {
    call.state.listener.as_ref().map(|listener| &listener.subscription)
}

/// A connection without subscriptions is an ordinary one again.
fn settle(call: &mut Call) {
    call.state.listener.take_if(|listener| listener.subscription.count() == 0);
}

fn confirm(call: &mut Call, name: Option<&[u8]>) {
    let (command, count) = (call.spec.name, subscription(call).map_or(0, Subscription::count));
    call.budget.charge_keys(5);
    let mut reply = call.reply();
    reply.push(3);
    reply.bulk(command);
    match name {
        Some(name) => reply.bulk(name),
        None => reply.null(),
    }
    reply.integer(count as i64);
}

fn name_at<'a>(call: &Call<'a>, position: usize) -> Result<&'a [u8], Error> {
    let name = call.args.at(position);
    if name.len() > MAX_NAME_LEN {
        return Err(Error::ChannelTooLong { len: name.len(), limit: MAX_NAME_LEN });
    }
    Ok(name)
}
