//! Parses requests ahead of serving them, so that their cache misses overlap.

use arrayvec::ArrayVec;
use larder_engine::internal::{Access, Db, Key};
use larder_protocol::memcache::{Limits, Parsed, Parser, Request};

/// About as many misses as a core can have in flight.
const MAX_REQUESTS: usize = 32;

pub type Batch<'a> = ArrayVec<Queued<'a>, MAX_REQUESTS>;

pub struct Queued<'a> {
    pub request: Request<'a>,
    /// Its key as it was sent.
    pub key: Key<'a>,
    /// The bytes that it takes, and the parser's place behind them.
    pub len: usize,
    pub parser: Parser,
}

/// Adds the requests that start `input`, up to the first thing that is not one. It asks for each
/// key's slot, and then for the item that the slot names.
#[inline]
pub fn fill<'a>(
    batch: &mut Batch<'a>,
    mut parser: Parser,
    mut input: &'a [u8],
    limits: &Limits,
    cache: &Access<'_>,
) {
    while !input.is_empty() && !batch.is_full() {
        let Ok(Parsed::Request { request, len }) = parser.parse(input, limits) else {
            break;
        };
        let key = cache.key(Db::default(), request.key);
        cache.prefetch_slot(&key);
        batch.push(Queued { request, key, len, parser });
        input = &input[len..];
    }
    if batch.len() > 1 {
        batch.iter().for_each(|queued| match queued.request.writes() {
            true => cache.prefetch_replaced(&queued.key),
            false => cache.prefetch_item(&queued.key),
        });
        if cache.has_disk() {
            for Queued { request, key, .. } in batch.iter().filter(|it| !it.request.is_base64) {
                super::need_of(request).inspect(|&need| cache.fetch_ahead(key, need));
            }
        }
    }
}
