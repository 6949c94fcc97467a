//! A cache under tokio that fetches each key once, however many callers ask. A failure is retried
//! by the next caller, and a caller that is cancelled takes nothing from the others.
//!
//! `cargo run --example single_flight`

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tercet::{AsyncValue, Error, Progress, Semaphore};

#[derive(Default)]
struct Cache {
    pages: Mutex<HashMap<&'static str, AsyncValue<String>>>,
    server: Arc<Server>,
}

impl Cache {
    async fn get(&self, key: &'static str) -> Result<String, Error> {
        let empty = || AsyncValue::with_error("not fetched yet");
        let page = self.pages.lock().unwrap().entry(key).or_insert_with(empty).clone();
        if let Some(run) = page.start_if(Progress::new(key), |state| state.value().is_none()) {
            // The fetch has a task of its own, so it outlives the caller that began it.
            let server = Arc::clone(&self.server);
            tokio::spawn(run.run_future(async move |_| server.fetch(key).await));
        }
        page.await.try_value().cloned()
    }
}

/// Holds each reply until `main` allows it, and fails its second request.
struct Server {
    replies: Semaphore,
    requests: AtomicU32,
}

impl Default for Server {
    fn default() -> Self {
        Self { replies: Semaphore::new(0), requests: AtomicU32::new(0) }
    }
}

impl Server {
    async fn fetch(&self, key: &str) -> Result<String, Error> {
        let request = self.requests.fetch_add(1, Relaxed) + 1;
        self.replies.acquire_async(1).await.forget();
        if request == 2 { Err("try again".into()) } else { Ok(format!("<{key}>")) }
    }
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let cache = Arc::new(Cache::default());
    let requests = || cache.server.requests.load(Relaxed);

    // The caller that begins the fetch gives up, and a hundred others still get its page.
    assert!(tokio::time::timeout(Duration::from_millis(1), cache.get("home")).await.is_err());
    let callers = [(); 100].map(|()| {
        let cache = Arc::clone(&cache);
        tokio::spawn(async move { cache.get("home").await })
    });
    cache.server.replies.release(1000);
    for caller in callers {
        assert_eq!(caller.await.map_err(Error::new)??, "<home>");
    }
    assert_eq!(requests(), 1);
    println!("101 callers, {} request", requests());

    // An error is not cached, and a value is.
    assert_eq!(cache.get("news").await.unwrap_err().to_string(), "try again");
    assert_eq!(cache.get("news").await?, "<news>");
    assert_eq!(cache.get("news").await?, "<news>");
    assert_eq!(requests(), 3);
    println!("a failure, a retry and a hit: {} more requests", requests() - 1);
    Ok(())
}
