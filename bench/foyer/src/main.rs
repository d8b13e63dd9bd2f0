//! Writes the blobs of `bench/embedded disk write` to foyer, in the folder that it is given.
//!
//! foyer drops what its queue has no room for. So the writer waits for it now and then, and only
//! the blobs that can be read back count.

#![forbid(unsafe_code)]

use std::error::Error;
use std::time::Instant;

use foyer::{
    BlockEngineConfig, DeviceBuilder, FsDeviceBuilder, HybridCache, HybridCacheBuilder,
    HybridCachePolicy,
};

const MEMORY: usize = 256 << 20;
const BLOB: usize = 1_000_000;
/// What may wait to be written: four times as much as in Larder.
const QUEUE: usize = 128 << 20;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = std::env::args().nth(1).ok_or("name a folder")?;
    let device = FsDeviceBuilder::new(folder).with_capacity(4 << 30).with_direct(true).build()?;
    let engine = BlockEngineConfig::new(device)
        .with_block_size(64 << 20)
        .with_flushers(2)
        .with_buffer_pool_size(2 * QUEUE)
        .with_submit_queue_size_threshold(2 * QUEUE);
    let cache: HybridCache<usize, Vec<u8>> = HybridCacheBuilder::new()
        .with_policy(HybridCachePolicy::WriteOnInsertion)
        .memory(MEMORY)
        .with_weighter(|_, value: &Vec<u8>| value.len())
        .storage()
        .with_engine_config(engine)
        .build()
        .await?;

    let noise = Vec::from_iter(std::iter::repeat_with(|| fastrand::u8(..)).take(10 * BLOB));
    let (mut rng, mut keys, began) = (fastrand::Rng::with_seed(1), Vec::new(), Instant::now());
    let (mut bytes, mut waited) = (0, 0);
    while bytes < 10 * MEMORY {
        let len = rng.usize(BLOB / 10..=10 * BLOB);
        if bytes + len - waited > QUEUE {
            cache.storage().wait().await;
            waited = bytes;
        }
        cache.insert(bytes, noise[..len].to_vec());
        keys.push(bytes);
        bytes += len;
    }
    cache.storage().wait().await;
    let seconds = began.elapsed().as_secs_f64();

    cache.memory().clear();
    let mut kept = 0;
    for key in &keys {
        kept += cache.get(key).await?.map_or(0, |entry| entry.value().len());
    }
    let (rate, share) = (kept as f64 / 1e6 / seconds, kept as f64 / bytes as f64);
    println!("{{\"rate\": {rate}, \"kept\": {share}}}");
    Ok(())
}
