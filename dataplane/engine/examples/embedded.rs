//! Keeps the results of a slow function in a cache that several threads share.
//!
//! Run it with `cargo run --release -p larder-engine --example embedded`.

use std::convert::Infallible;
use std::thread;
use std::time::Duration;

use larder_engine::{Cache, Error, SetOptions};

fn render(page: u32) -> Result<String, Infallible> {
    thread::sleep(Duration::from_millis(1));
    Ok(format!("<h1>Page {page}</h1>"))
}

fn main() -> Result<(), Error> {
    let cache = Cache::builder(64 << 20).build()?;
    let for_a_minute = SetOptions::new().ttl(Duration::from_secs(60));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for page in (0..200).cycle().take(100_000) {
                    let key = format!("page:{page}");
                    let Ok(html) = cache.get_or_load(key, for_a_minute, || render(page));
                    assert!(html.starts_with(b"<h1>"));
                }
            });
        }
    });
    let stats = cache.stats();
    println!("{} hits and {} misses", stats.hits, stats.misses);
    println!("{} pages in {} bytes", stats.items, stats.memory_bytes);
    Ok(())
}
