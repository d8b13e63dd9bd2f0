//! Shares this program's cache with Redis, HTTP and memcached clients, until its input ends.
//!
//! Run it with `cargo run -p larder-serve --example serve`.

use std::error::Error;
use std::io;
use std::net::TcpListener;

use larder_engine::Cache;
use larder_serve::Server;

fn main() -> Result<(), Box<dyn Error>> {
    let cache = Cache::builder(64 << 20).build()?;
    cache.set("greeting", "hello")?;

    let (resp, memcache) = (TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?);
    let (resp_port, memcache_port) = (resp.local_addr()?.port(), memcache.local_addr()?.port());
    let server = Server::builder(&cache).resp(resp).memcache(memcache).start()?;

    println!("In another terminal, try:");
    println!("  redis-cli -p {resp_port} GET greeting");
    println!("  curl http://127.0.0.1:{resp_port}/greeting --data-binary goodbye");
    println!("  memccat --servers=127.0.0.1:{memcache_port} greeting");
    println!("Enter shows the counters, and Ctrl-D stops.");
    for line in io::stdin().lines() {
        line?;
        let greeting = cache.get("greeting");
        println!("greeting: {:?}", greeting.as_deref().map(String::from_utf8_lossy));
        println!("{:?}\n{:?}", server.counters(), cache.stats());
    }
    Ok(())
}
