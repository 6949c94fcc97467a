//! An HTTP service on axum, with a configuration that reloads and a limit on requests. Ctrl-C lets
//! the requests in flight finish.
//!
//! ```text
//! cd examples/service
//! cargo run -- service.conf 8080
//! curl localhost:8080/          # The greeting in service.conf.
//! curl localhost:8080/document  # A file, read once for any number of callers.
//! curl localhost:8080/lines     # Its lines are counted, with progress as they go.
//! ```

mod config;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, process};

use anyhow::{Context, Result};
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::StatusCode;
use axum::{Router, routing::get};
use futures_lite::{StreamExt, stream};
use tercet::{AsyncValue, Error, Permit, Progress, Reader, Runnable, Semaphore, Snapshot};
use tokio::{net::TcpListener, runtime::Handle, signal};

use crate::config::Config;

const RELOAD_INTERVAL: Duration = Duration::from_millis(200);
const TICK_INTERVAL: Duration = Duration::from_millis(100);
const DOCUMENT_LIFETIME: Duration = Duration::from_secs(60);

type Reply<T> = Result<T, (StatusCode, String)>;

#[derive(Clone)]
struct Service {
    config: AsyncValue<Config>,
    limit: Arc<Semaphore>,
    document: AsyncValue<Document>,
}

struct Document {
    path: PathBuf,
    bytes: Bytes,
    read_at: Instant,
}

impl Service {
    /// Reads the last good configuration, even during a reload or after one that failed.
    fn config<R>(&self, pick: impl FnOnce(&Config) -> R) -> R {
        pick(self.config.read().last_value().expect("it began as a value"))
    }

    /// Waits for this request's turn, unless the service is shutting down.
    async fn admit(&self) -> Reply<Permit<'static>> {
        if let Some(permit) = self.limit.try_acquire_owned(1) {
            return Ok(permit);
        }
        println!("a request is waiting");
        let turn = self.limit.acquire_owned_async(1).or_closed().await;
        turn.map_err(|_| (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n".to_owned()))
    }
}

async fn greet(State(service): State<Service>) -> Reply<String> {
    let _permit = service.admit().await?;
    Ok(service.config(|config| format!("{}\n", config.greeting)))
}

/// However many callers find the document stale, one of them refreshes it and all get the result.
async fn document(State(service): State<Service>) -> Reply<Bytes> {
    let _permit = service.admit().await?;
    let path = service.config(|config| config.document.clone());
    let is_fresh = |it: &Document| it.path == path && it.read_at.elapsed() < DOCUMENT_LIFETIME;
    let is_stale = |state: &Snapshot<Document>| !state.value().is_some_and(is_fresh);
    if let Some(refresh) = service.document.start_if(Progress::new("Reading"), is_stale) {
        // In a task of its own, so that it goes on if this caller hangs up.
        tokio::spawn(refresh.run_future(async move |_| {
            let bytes = tokio::fs::read(&path).await.context("cannot read the document")?.into();
            Ok(Document { path, bytes, read_at: Instant::now() })
        }));
    }
    match service.document.wait_async().await.try_value() {
        Ok(document) => Ok(document.bytes.clone()),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}\n"))),
    }
}

/// Streams the count as it grows. If the client hangs up, the value is dropped and the work stops.
async fn lines(State(service): State<Service>) -> Reply<Body> {
    let permit = service.admit().await?;
    let (path, progress) = (service.config(|config| config.document.clone()), Progress::default());
    let ticks = progress.changes(TICK_INTERVAL).map(|tick| format!("{} so far\n", tick.steps().0));
    let (count, run) = AsyncValue::pending(progress);
    run.run_on(&Handle::current(), move |progress| {
        let _permit = permit;
        for line in BufReader::new(File::open(path)?).split(b'\n') {
            line?;
            progress.checkpoint()?;
            progress.advance(1);
        }
        Ok(progress.steps().0)
    });
    let total = stream::once_future(async move {
        match count.wait_async().await.try_value() {
            Ok(total) => format!("{total} lines\n"),
            Err(error) => format!("failed: {error}\n"),
        }
    });
    Ok(Body::from_stream(ticks.chain(total).map(Ok::<_, Error>)))
}

/// Keeps the limit in step with the configuration, and logs each new outcome of a reload.
async fn follow(mut config: Reader<Config>, limit: Arc<Semaphore>, mut permits: usize) {
    let mut logged = String::new();
    while let Some(state) = config.changed_async().await {
        let wanted = state.last_value().map_or(permits, |config| config.limit);
        limit.release(wanted.saturating_sub(permits));
        limit.reduce(permits.saturating_sub(wanted));
        permits = wanted;
        let news = match state.result() {
            Some(Ok(config)) => format!("using {config:?}"),
            Some(Err(error)) => format!("{error:#}"),
            None => continue,
        };
        if news != logged {
            println!("{news}");
            logged = news;
        }
    }
}

/// Turns the waiting requests away at the first Ctrl-C, and gives up on the rest at the second.
async fn shutdown(limit: Arc<Semaphore>) {
    signal::ctrl_c().await.expect("cannot listen for Ctrl-C");
    limit.close();
    tokio::spawn(async { signal::ctrl_c().await.map(|()| process::exit(130)) });
}

#[tokio::main]
async fn main() -> Result<()> {
    let mut arguments = env::args().skip(1);
    let path = PathBuf::from(arguments.next().context("usage: service CONFIG [PORT]")?);
    let port = arguments.next().map_or(Ok(8080), |port| port.parse()).context("bad port")?;

    let first = Config::load(&path).await?;
    let (permits, config) = (first.limit, AsyncValue::new(first));
    let limit = Arc::new(Semaphore::fair(permits));
    tokio::spawn(follow(config.reader(), Arc::clone(&limit), permits));
    let (reload, reloads) = Runnable::builder(config.clone())
        .refresh_every(RELOAD_INTERVAL)
        .build_async(Progress::default, async move |_| Ok(Config::load(&path).await?));
    tokio::spawn(reloads);

    let service = Service { config, limit: Arc::clone(&limit), document: AsyncValue::empty() };
    let routes = Router::new()
        .route("/", get(greet))
        .route("/document", get(document))
        .route("/lines", get(lines))
        .with_state(service);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    println!("listening on http://{}", listener.local_addr()?);
    reload.run();
    axum::serve(listener, routes).with_graceful_shutdown(shutdown(limit)).await?;
    Ok(())
}
