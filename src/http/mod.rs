#![doc = include_str!("../../docs/downloads.md")]

mod client;
mod download;
mod error;
mod response;
mod transfer;

pub use download::Download;
pub use error::DownloadError;
pub use response::Response;
pub use transfer::Fetch;
