//! What a download was told, before any of it is checked.

use std::sync::Arc;
use std::time::Duration;

#[derive(Clone)]
pub(super) struct Options {
    pub(super) url: String,
    pub(super) method: Option<String>,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: Option<Arc<Vec<u8>>>,
    pub(super) size_limit: u64,
    pub(super) stall_timeout: Duration,
    pub(super) redirect_limit: u32,
    pub(super) route: Route,
    pub(super) always_tunnels: bool,
    pub(super) root_certificates: Option<Arc<[u8]>>,
}

#[derive(Clone)]
pub(super) enum Route {
    FromEnvironment,
    Direct,
    Proxy(String),
}
