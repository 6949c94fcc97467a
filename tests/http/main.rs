//! Downloads, against servers that the tests start on loopback.

#![cfg(feature = "http")]

#[path = "../support/mod.rs"]
mod support;

mod bodies;
mod certificate;
mod control;
mod curl;
mod failures;
mod https;
mod proxies;
mod redirects;
mod requests;
mod server;
mod successes;
mod task;

use tercet::Progress;
use tercet::http::{Download, DownloadError, Response};

fn fetch(download: &Download) -> Result<Response, DownloadError> {
    download.fetch_timeout(&Progress::default(), support::PATIENCE).expect("the download hung")
}
