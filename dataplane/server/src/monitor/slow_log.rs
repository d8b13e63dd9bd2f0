//! A tenant's latest slow commands.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crate::clients::Client;

/// How much of a command is kept.
const MAX_ARGS: usize = 32;
const MAX_ARG_LEN: usize = 128;

#[derive(Default)]
pub struct SlowLog {
    /// Newest first.
    pub entries: VecDeque<Arc<SlowCommand>>,
    next_id: u64,
}

pub struct SlowCommand {
    pub id: u64,
    pub unix_seconds: u64,
    pub took: Duration,
    pub args: Vec<Vec<u8>>,
    pub peer: String,
    pub client_name: Box<[u8]>,
}

impl SlowLog {
    /// The most entries that a tenant may ask to keep.
    pub const MAX_LEN: usize = 1024;

    pub(super) fn add<'a>(
        &mut self,
        args: impl ExactSizeIterator<Item = &'a [u8]>,
        client: &Client,
        unix_seconds: u64,
        took: Duration,
    ) {
        let count = args.len();
        let kept = if count > MAX_ARGS { MAX_ARGS - 1 } else { count };
        let mut args: Vec<_> = args.take(kept).map(shorten).collect();
        if kept < count {
            args.push(format!("... ({} more arguments)", count - kept).into());
        }
        let (peer, client_name) = (client.peer.clone(), client.labels().name.clone());
        let entry = SlowCommand { id: self.next_id, unix_seconds, took, args, peer, client_name };
        self.entries.push_front(Arc::new(entry));
        self.next_id += 1;
    }

    pub fn truncate(&mut self, len: usize) {
        self.entries.truncate(len);
    }
}

fn shorten(arg: &[u8]) -> Vec<u8> {
    match arg.split_at_checked(MAX_ARG_LEN) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => arg.to_vec(),
    }
}
