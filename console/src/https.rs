//! The HTTPS listener, and the bounds on what one client can hold.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use larder_link::source::Source;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

/// Handshakes count too.
const MAX_CONNECTIONS: usize = 256;
/// A source's further ones are closed, so that it cannot keep an admin from revoking its token.
const MAX_PER_SOURCE: usize = MAX_CONNECTIONS / 2;
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
/// For a request's head, and so also for the silence between two requests.
const HEADER_TIME: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 << 10;
/// A connection this old is closed after its request, which also ends one that never reads.
const MAX_AGE: Duration = Duration::from_secs(300);
/// For the request in progress when its connection has to end.
const GRACE: Duration = Duration::from_secs(20);
/// A file that moves by this much in each [`GRACE`] gets another.
const MIN_MOVED: usize = 1 << 20;
const LINGER: Duration = Duration::from_secs(1);
/// Keeps a lack of descriptors from becoming a busy loop, or a flood in the log.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

const TLS_HANDSHAKE_RECORD: u8 = 0x16;
const USE_HTTPS: &[u8] = b"HTTP/1.1 400 Bad Request\r\n\
    Content-Type: text/plain; charset=utf-8\r\n\
    Connection: close\r\n\r\n\
    This is Larder's console, and it speaks HTTPS only. \
    Use https://, and trust tls/ca.crt from the state folder.\n";

/// Where a request came from. Each has one among its extensions.
#[derive(Clone, Copy)]
pub struct ClientAddress(pub SocketAddr);

/// Counts the bytes of files that a connection carries. Each request has one among its extensions.
#[derive(Clone, Default)]
pub struct Moved(Arc<AtomicUsize>);

impl Moved {
    pub fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes, Ordering::Relaxed);
    }

    fn take(&self) -> usize {
        self.0.swap(0, Ordering::Relaxed)
    }
}

/// Serves until `stop`, then gives the requests in progress `drain_time` to finish.
pub async fn serve(
    listener: TcpListener,
    tls: TlsAcceptor,
    router: Router,
    stop: impl Future<Output = ()>,
    drain_time: Duration,
) {
    let mut stop = pin!(stop);
    let draining = watch::Sender::new(());
    let mut connections = JoinSet::new();
    let mut places = Places::default();
    loop {
        tokio::select! {
            () = &mut stop => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept() => match accepted {
                Ok((socket, peer)) => {
                    let Some(place) = places.make_room(Source::of(&peer.to_string())) else { continue };
                    let served = connection(socket, peer, tls.clone(), router.clone(), draining.subscribe());
                    place.push(connections.spawn(served));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(%error, "the console cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
    drop((listener, draining));
    let all_ended = async { while connections.join_next().await.is_some() {} };
    let _ = timeout(drain_time, all_ended).await;
}

/// Each source's connections, the newest last.
#[derive(Default)]
struct Places(HashMap<Source, Vec<AbortHandle>>);

impl Places {
    /// Where to list a new connection, if it may stay. When all places are taken it gets the newest
    /// of the source that has the most, so that a few sources cannot shut the others out.
    fn make_room(&mut self, source: Source) -> Option<&mut Vec<AbortHandle>> {
        self.0.retain(|_, tasks| {
            tasks.retain(|task| !task.is_finished());
            !tasks.is_empty()
        });
        let own = self.0.get(&source).map_or(0, Vec::len);
        if own >= MAX_PER_SOURCE {
            return None;
        }
        if self.0.values().map(Vec::len).sum::<usize>() >= MAX_CONNECTIONS {
            let most = self.0.values_mut().max_by_key(|tasks| tasks.len());
            most.filter(|tasks| tasks.len() > own + 1)?.pop()?.abort();
        }
        Some(self.0.entry(source).or_default())
    }
}

/// `draining` closes when the console is told to stop.
async fn connection(
    socket: TcpStream,
    peer: SocketAddr,
    tls: TlsAcceptor,
    router: Router,
    mut draining: watch::Receiver<()>,
) {
    let shaken = tokio::select! {
        shaken = timeout(HANDSHAKE_TIME, handshake(socket, tls)) => shaken,
        _ = draining.changed() => return,
    };
    // A failure here is the client's to see. Logging it would let anyone fill the log.
    let Ok(Ok(Some(mut stream))) = shaken else {
        return;
    };
    let router = TowerToHyperService::new(router);
    let moved = Moved::default();
    let service = service_fn(|mut request: hyper::Request<_>| {
        request.extensions_mut().insert(ClientAddress(peer));
        request.extensions_mut().insert(moved.clone());
        router.call(request)
    });
    {
        let http = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIME)
            .max_buf_size(MAX_HEADER_BYTES)
            .serve_connection(TokioIo::new(&mut stream), service);
        let mut http = pin!(http);
        let finished = tokio::select! {
            _ = http.as_mut() => true,
            _ = draining.changed() => false,
            () = sleep(MAX_AGE) => false,
        };
        if !finished {
            http.as_mut().graceful_shutdown();
            while timeout(GRACE, http.as_mut()).await.is_err() && moved.take() >= MIN_MOVED {}
            return;
        }
    }
    let _ = linger(stream.get_mut().0).await;
}

/// Gives `None` for a client that spoke plain text, and has been told better.
async fn handshake(
    mut socket: TcpStream,
    tls: TlsAcceptor,
) -> io::Result<Option<TlsStream<TcpStream>>> {
    socket.set_nodelay(true)?;
    let mut first = [0];
    socket.peek(&mut first).await?;
    if first == [TLS_HANDSHAKE_RECORD] {
        return tls.accept(socket).await.map(Some);
    }
    socket.write_all(USE_HTTPS).await?;
    linger(&mut socket).await?;
    Ok(None)
}

/// Discards what the client still sends. Closing with bytes unread would reset the connection,
/// and the client could lose the answer that says why it was refused.
async fn linger(socket: &mut TcpStream) -> io::Result<()> {
    // It fails where hyper has ended this direction already.
    let _ = socket.shutdown().await;
    timeout(LINGER, tokio::io::copy(socket, &mut tokio::io::sink())).await??;
    Ok(())
}
