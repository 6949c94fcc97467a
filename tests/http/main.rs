//! Downloads, against servers that the tests start on loopback.

#![cfg(feature = "http")]

#[path = "../support/mod.rs"]
mod support;

mod control;
mod failures;
mod server;
mod successes;
mod task;

use tercet::Progress;
use tercet::http::{Download, DownloadError, Response};

fn fetch(download: &Download) -> Result<Response, DownloadError> {
    download.fetch_timeout(&Progress::default(), support::PATIENCE).expect("the download hung")
}
