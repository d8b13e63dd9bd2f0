//! The disk tier without a server. `bench/disk` runs these cases in turn with their peers.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use larder_engine::internal::{Db, Need, Reads, parts_of};
use larder_engine::{Cache, DiskOptions};
use nix::time::ClockId;

use crate::measure::cpu_time;
use crate::{MIB, Outcome};

const MEMORY: u64 = 256 * MIB;
const BLOB: usize = 1_000_000;
const SMALL: usize = 4000;
const THREADS: u64 = 4;
const DEPTH: usize = 64;

#[derive(clap::Args)]
pub struct Options {
    case: Case,
    /// An empty folder
    folder: PathBuf,
    #[arg(long, default_value = "3")]
    seconds: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Case {
    /// Blobs of 100 KB to 10 MB, ten times the memory in all
    Write,
    /// Blobs of 1 MB, one write to nine reads, of which about half miss
    Mixed,
    /// Blobs of 1 MB
    ReadBlobs,
    /// Values of 4 KB, with many reads under way
    ReadSmall,
    /// The memory for each item on disk
    Index,
}

type Figures = Vec<(&'static str, f64)>;

pub fn run(Options { case, folder, seconds }: &Options) -> Outcome {
    let open = |mib: u64| Cache::builder(MEMORY).disk(DiskOptions::new(folder, mib * MIB)).build();
    let time = Duration::from_secs(*seconds);
    let figures = match case {
        Case::Write => write(&open(4096)?)?,
        Case::Mixed => mixed(&open(1024)?, time)?,
        Case::ReadBlobs => read_blobs(&open(4096)?, time)?,
        Case::ReadSmall => read_small(|| open(4096), time)?,
        Case::Index => index(|| open(4096))?,
    };
    let fields = figures.iter().map(|(name, figure)| format!("\"{name}\": {figure}"));
    println!("{{{}}}", Vec::from_iter(fields).join(", "));
    Ok(())
}

fn write(cache: &Cache) -> Outcome<Figures> {
    let (mut rng, noise, mut bytes) = (fastrand::Rng::with_seed(1), noise(10 * BLOB), 0);
    let (seconds, cpu) = timed(|| {
        while bytes < 10 * MEMORY {
            let len = rng.usize(BLOB / 10..=10 * BLOB);
            cache.set(bytes.to_le_bytes(), &noise[..len])?;
            bytes += len as u64;
        }
        Ok(cache.drain()?)
    })?;
    let megabytes = bytes as f64 / 1e6;
    Ok(vec![("rate", megabytes / seconds), ("cpu", cpu / megabytes)])
}

/// Keys are uniformly random, so a tier of 0.69 times their size has half of them.
fn mixed(cache: &Cache, time: Duration) -> Outcome<Figures> {
    const KEYS: u32 = 1500;
    let (noise, [reads, hits, writes]) = (noise(BLOB), [(); 3].map(|()| AtomicU64::new(0)));
    (0..KEYS).try_for_each(|_| cache.set(fastrand::u32(..KEYS).to_le_bytes(), &noise))?;
    cache.drain()?;
    let written = || parts_of(cache).1.disk_stats().written_bytes;
    let before = written();
    let (seconds, cpu) = timed(|| {
        repeat(time, || {
            let key = fastrand::u32(..KEYS).to_le_bytes();
            if fastrand::u8(..10) == 0 {
                cache.set(key, &noise).expect("the blob fits");
                writes.fetch_add(1, Relaxed);
            } else {
                hits.fetch_add(cache.get(key).is_some().into(), Relaxed);
                reads.fetch_add(1, Relaxed);
            }
        });
        Ok(cache.drain()?)
    })?;
    let [reads, hits, writes] = [reads, hits, writes].map(|count| count.into_inner() as f64);
    Ok(vec![
        ("rate", (reads + writes) / seconds),
        ("cpu", cpu / (reads + writes)),
        ("hits", hits / reads),
        ("amplification", (written() - before) as f64 / (writes * BLOB as f64)),
    ])
}

fn read_blobs(cache: &Cache, time: Duration) -> Outcome<Figures> {
    const KEYS: u32 = 2000;
    fill(cache, KEYS, BLOB)?;
    let (seconds, cpu) = timed(|| {
        repeat(time, || assert!(cache.get(fastrand::u32(..KEYS).to_le_bytes()).is_some()));
        Ok(())
    })?;
    let reads = cache.stats().hits as f64;
    Ok(vec![("rate", reads / seconds), ("cpu", cpu / reads)])
}

/// As a worker does it for a pipeline. Memory starts empty, and peeks bring nothing back to it.
fn read_small(
    open: impl Fn() -> Result<Cache, larder_engine::Error>,
    time: Duration,
) -> Outcome<Figures> {
    const KEYS: u32 = 400_000;
    fill(&open()?, KEYS + 100_000, SMALL)?;
    let cache = open()?;
    let ((engine, tenant), mut hits) = (parts_of(&cache), 0_u32);
    let (mut local, mut reads) =
        (engine.local(), Reads::new(Waker::from(Arc::new(Sleeper(thread::current())))));
    let (mut keys, began) = (VecDeque::new(), Instant::now());
    let (seconds, cpu) = timed(|| {
        while began.elapsed() < time {
            local.swap_reads(&mut reads);
            let access = local.enter(tenant, None).ok_or("the gate is closed")?;
            for _ in 0..DEPTH {
                while keys.len() < DEPTH {
                    let name = keys.push_back_mut(fastrand::u32(..KEYS).to_le_bytes());
                    access.fetch_ahead(&access.key(Db::default(), name), Need::Whole);
                }
                let key = access.key(Db::default(), &keys[0]);
                if access.fetch(&key) != Ok(true) {
                    break;
                }
                hits += u32::from(access.peek(&key).is_some());
                access.release();
                keys.pop_front();
            }
            drop(access);
            local.swap_reads(&mut reads);
            if reads.arm() {
                thread::park();
            }
        }
        Ok(())
    })?;
    thread::sleep(Duration::from_millis(100));
    let for_hits = tenant.disk_stats().reads;
    (0..KEYS).for_each(|number| assert!(cache.get(u64::from(number).to_le_bytes()).is_none()));
    let (disk, hits) = (tenant.disk_stats(), f64::from(hits));
    Ok(vec![
        ("rate", hits / seconds),
        ("cpu", cpu / hits),
        ("reads_a_hit", for_hits as f64 / hits),
        ("reads_a_miss", (disk.reads - for_hits) as f64 / f64::from(KEYS)),
        ("false_positives", disk.filter_false_positives as f64 / disk.filter_checks as f64),
    ])
}

/// After a restart, when memory has nothing else.
fn index(open: impl Fn() -> Result<Cache, larder_engine::Error>) -> Outcome<Figures> {
    fill(&open()?, 6_000_000, 200)?;
    let began = Instant::now();
    let (stats, seconds) = (open()?.stats(), began.elapsed().as_secs_f64());
    let items = stats.disk_items as f64;
    Ok(vec![("items", items), ("bytes", stats.memory_bytes as f64 / items), ("seconds", seconds)])
}

struct Sleeper(Thread);

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn noise(len: usize) -> Vec<u8> {
    std::iter::repeat_with(|| fastrand::u8(..)).take(len).collect()
}

fn fill(cache: &Cache, keys: u32, len: usize) -> Outcome {
    let noise = noise(len);
    (0..keys).try_for_each(|number| cache.set(number.to_le_bytes(), &noise))?;
    Ok(cache.drain()?)
}

fn repeat(time: Duration, work: impl Fn() + Sync) {
    let began = Instant::now();
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                while began.elapsed() < time {
                    work();
                }
            });
        }
    });
}

/// Its seconds, and the microseconds of CPU that the process took meanwhile.
fn timed(work: impl FnOnce() -> Outcome) -> Outcome<(f64, f64)> {
    let cpu = || cpu_time(ClockId::CLOCK_PROCESS_CPUTIME_ID);
    let (began, before) = (Instant::now(), cpu());
    work()?;
    Ok((began.elapsed().as_secs_f64(), (cpu() - before).as_secs_f64() * 1e6))
}
