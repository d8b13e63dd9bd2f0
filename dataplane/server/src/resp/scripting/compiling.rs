//! Finds the script for a source, and compiles it if it is new.
//!
//! The compiler cannot be paused, so it gets a thread, and only the one connection waits.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Release};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;

use larder_script::{CompileError, Hasher, Script};

use super::Scripts;
use crate::budget::Work;
use crate::resp::call::COPY_STEP;
use crate::resp::{Call, Error, Halt, Outcome};

/// What it costs to start a thread, and to compile a byte. The thread shares the worker's core.
const START: Work = 60_000;
const BYTE: Work = 100;

const NO_THREAD: Error = Error::Invalid("the server has no thread free to compile the script");

type Compiled = Receiver<Result<Script, CompileError>>;

/// Ends the command with `then`, which gets the script whose source is the argument at `position`.
/// Like a handler, `then` is run again after a suspension, unless it has begun a task.
pub fn with_script(
    call: &mut Call,
    position: usize,
    then: impl Fn(&mut Call, &Arc<Script>) -> Outcome + 'static,
) -> Outcome {
    let len = call.args.at(position).len();
    if len > Script::MAX_LEN {
        return Err(Error::ScriptTooLong { len, limit: Script::MAX_LEN }.into());
    }
    let mut stage = Stage::Hashing(Hasher::default(), 0);
    call.in_slices(move |call| {
        loop {
            let source = call.args.at(position);
            stage = match &mut stage {
                Stage::Hashing(hasher, hashed) => hash(call, source, hasher, hashed)?,
                Stage::New => Stage::Compiling(start(call, source)?),
                Stage::Compiling(compiled) => Stage::Ready(Arc::new(collect(compiled)?)),
                Stage::Ready(script) => return then(call, script),
            };
        }
    })
}

enum Stage {
    /// With the number of bytes that are done.
    Hashing(Hasher, usize),
    New,
    Compiling(Compiled),
    Ready(Arc<Script>),
}

fn hash(
    call: &mut Call,
    source: &[u8],
    hasher: &mut Hasher,
    done: &mut usize,
) -> Result<Stage, Halt> {
    for piece in source[*done..].chunks(COPY_STEP) {
        call.pause()?;
        hasher.update(piece);
        call.budget.charge_bytes(piece.len());
        *done += piece.len();
    }
    Ok(call.caller.tenant.scripts.cache.get(&hasher.finish()).map_or(Stage::New, Stage::Ready))
}

fn start(call: &mut Call, source: &[u8]) -> Result<Compiled, Halt> {
    let turn = Turn::take(&call.caller.tenant.scripts).ok_or(Halt::Gate)?;
    call.budget.charge(START + BYTE * source.len() as Work);
    let (sender, compiled) = mpsc::sync_channel(1);
    let source = source.to_vec();
    let builder = thread::Builder::new().name("compiler".into()).stack_size(Script::COMPILER_STACK);
    let spawned = builder.spawn(move || {
        let script = Script::compile(&source);
        drop(turn);
        // The connection may have gone.
        let _ = sender.send(script);
    });
    spawned.map(|_| compiled).map_err(|_| NO_THREAD.into())
}

fn collect(compiled: &Compiled) -> Result<Script, Halt> {
    match compiled.try_recv() {
        Ok(script) => script.map_err(|error| Error::Compile(Box::new(error)).into()),
        Err(TryRecvError::Empty) => Err(Halt::Gate),
        Err(TryRecvError::Disconnected) => Err(NO_THREAD.into()),
    }
}

/// A tenant's right to a compiling thread.
struct Turn(Arc<Scripts>);

impl Turn {
    fn take(scripts: &Arc<Scripts>) -> Option<Self> {
        (!scripts.compiling.swap(true, AcqRel)).then(|| Self(Arc::clone(scripts)))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.compiling.store(false, Release);
    }
}
