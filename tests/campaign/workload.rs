//! What clients ask for.

use fastrand::Rng;

use crate::protocols::{Op, Request};
use crate::tenants::Tenant;
use crate::value::{Key, Kind, Value, new_version};

/// The requests of one pipeline.
pub fn batch(tenant: &Tenant, is_resp: bool, random: &mut Rng) -> Vec<Request> {
    if is_resp && random.u8(..80) == 0 {
        return vec![Request::Save];
    }
    let depth = if random.bool() { 1 } else { random.usize(2..16) };
    (0..depth).map(|_| request(tenant, is_resp, random)).collect()
}

fn request(tenant: &Tenant, is_resp: bool, random: &mut Rng) -> Request {
    let (key, count) = (tenant.key(random), random.usize(1..6));
    match if is_resp { random.u8(..16) } else { u8::MAX } {
        0 => Request::Many((0..count).map(|_| Op::Get(tenant.key(random))).collect()),
        1 => {
            let set = |_| {
                let key = tenant.key(random);
                Op::Set(key, Value { ttl_seconds: None, ..Value::draw(key, random) })
            };
            Request::Many((0..count).map(set).collect())
        }
        2 => {
            let others = (0..count).map(|_| op(tenant.key(random), random));
            let mut ops = Vec::from_iter(others);
            ops.extend([Op::Set(key, Value::draw(key, random)), Op::Get(key)]);
            Request::Transaction(ops)
        }
        3 => Request::Script(op(key, random)),
        4..7 => match op(tenant.collection(random), random) {
            // Lists and sets cannot be replaced by one command.
            set @ Op::Set(key @ Key { kind: Kind::List | Kind::Set, .. }, _) => {
                Request::Transaction(vec![Op::Delete(key, new_version()), set])
            }
            other => Request::One(other),
        },
        _ => Request::One(op(key, random)),
    }
}

fn op(key: Key, random: &mut Rng) -> Op {
    match random.u8(..20) {
        0 => Op::Delete(key, new_version()),
        1..8 => Op::Set(key, Value::draw(key, random)),
        _ => Op::Get(key),
    }
}
