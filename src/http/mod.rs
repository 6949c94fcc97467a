#![doc = include_str!("../../docs/downloads.md")]

mod address;
mod body;
mod client;
mod connection;
mod download;
mod error;
mod head;
mod options;
mod proxy;
mod request;
mod response;
mod tls;
mod transfer;

pub use download::Download;
pub use error::DownloadError;
pub use response::Response;
pub use transfer::Fetch;
