//! Which proxy a URL goes through.

use std::env;
use std::net::IpAddr;

use url::{Host, Url};

use super::options::Route;
use super::{DownloadError, address};

/// The proxy settings, as they were when a download began.
#[derive(Default)]
pub(super) struct Proxies {
    http: Option<Setting>,
    https: Option<Setting>,
    /// The value of `no_proxy`. It is `None` if the settings are not from the environment.
    exempt: Option<String>,
}

#[derive(Clone)]
struct Setting {
    /// Where it was set, for an error to name.
    name: &'static str,
    value: String,
}

impl Proxies {
    pub(super) fn new(route: &Route) -> Self {
        match route {
            Route::FromEnvironment => Self::from_environment(),
            Route::Direct => Self::default(),
            Route::Proxy(url) => {
                let setting = Some(Setting { name: "the proxy", value: url.clone() });
                Self { http: setting.clone(), https: setting, exempt: None }
            }
        }
    }

    fn from_environment() -> Self {
        let first_of = |names: &[&'static str]| {
            names.iter().find_map(|&name| {
                let value = env::var_os(name)?.to_string_lossy().trim().to_owned();
                (!value.is_empty()).then_some(Setting { name, value })
            })
        };
        // In a CGI program, whoever sends the request can set `HTTP_PROXY`. On Windows that is also
        // `http_proxy`, since names have no case there.
        let http: &[_] = match (env::var_os("REQUEST_METHOD").is_some(), cfg!(windows)) {
            (false, _) => &["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY"],
            (true, false) => &["http_proxy", "all_proxy", "ALL_PROXY"],
            (true, true) => &["all_proxy"],
        };
        Self {
            http: first_of(http),
            https: first_of(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
            exempt: Some(first_of(&["no_proxy", "NO_PROXY"]).map_or(String::new(), |it| it.value)),
        }
    }

    pub(super) fn is_any_set(&self) -> bool {
        self.http.is_some() || self.https.is_some()
    }

    /// The proxy for `url`. One that cannot be used is an error, so that it is never gone round.
    pub(super) fn choose(&self, url: &Url) -> Result<Option<Url>, DownloadError> {
        let host = address::host(url);
        if self.exempt.as_ref().is_some_and(|list| is_loopback(&host) || is_listed(list, &host)) {
            return Ok(None);
        }
        let setting = if address::is_secure(url) { &self.https } else { &self.http };
        setting.as_ref().map(Setting::parse).transpose()
    }
}

impl Setting {
    fn parse(&self) -> Result<Url, DownloadError> {
        let Self { name, value } = self;
        let scheme = if value.contains("://") { "" } else { "http://" };
        address::parse(&format!("{scheme}{}", value.trim())).map_err(|error| {
            let is_socks = value.get(..5).is_some_and(|it| it.eq_ignore_ascii_case("socks"));
            DownloadError::BadOption(match is_socks {
                true => format!("{name} is a SOCKS proxy, and only HTTP and HTTPS proxies work"),
                false => format!("{name} is set to a {error}"),
            })
        })
    }
}

fn is_loopback(host: &Host<&str>) -> bool {
    match host {
        Host::Domain(name) => *name == "localhost",
        Host::Ipv4(ip) => ip.is_loopback(),
        Host::Ipv6(ip) => ip.is_loopback(),
    }
}

/// Whether `list`, the value of `no_proxy`, takes in `host`.
fn is_listed(list: &str, host: &Host<&str>) -> bool {
    list == "*"
        || list.split([',', ' ', '\t']).any(|entry| match *host {
            Host::Domain(name) => is_in_domain(name, entry),
            Host::Ipv4(ip) => is_in_network(ip.into(), entry),
            Host::Ipv6(ip) => is_in_network(ip.into(), entry),
        })
}

fn is_in_domain(name: &str, entry: &str) -> bool {
    // This gives the entry the form that a URL's host has: lower case, and ASCII.
    let Ok(Host::Domain(domain)) = Host::parse(entry.trim_matches('.')) else { return false };
    let rest = name.trim_end_matches('.').strip_suffix(&domain);
    rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// `entry` is an address, with or without the length of its prefix.
fn is_in_network(ip: IpAddr, entry: &str) -> bool {
    let (network, prefix) = entry.split_once('/').map_or((entry, None), |(a, b)| (a, Some(b)));
    let (difference, width) = match (ip, network.trim_matches(['[', ']']).parse()) {
        (IpAddr::V4(a), Ok(IpAddr::V4(b))) => (u128::from(a.to_bits() ^ b.to_bits()), 32),
        (IpAddr::V6(a), Ok(IpAddr::V6(b))) => (a.to_bits() ^ b.to_bits(), 128),
        _ => return false,
    };
    let prefix = prefix.map_or(Some(width), |digits| digits.parse::<u32>().ok());
    let free_bits = prefix.and_then(|prefix| width.checked_sub(prefix));
    free_bits.is_some_and(|bits| difference.unbounded_shr(bits) == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A loopback address is exempt anyway, so no download can show these.
    #[test]
    fn an_address_is_listed_by_itself_or_by_its_network() {
        for (host, list, expected) in [
            ("127.0.0.1", "a, 127.0.0.1", true),
            ("127.0.0.1", "127.0.0.10", false),
            ("127.0.0.1", "0.0.1", false),
            ("127.0.1.1", "127.0.0.0/23", true),
            ("127.0.2.1", "127.0.0.0/23", false),
            ("127.0.0.1", "127.0.0.1/33", false),
            ("127.0.0.1", "127.0.0.1/x", false),
            ("127.0.0.1", "::/0", false),
            ("[::1]", "0:0::1", true),
            ("[::1]", "[::1]", true),
            ("[::1]", "::/0", true),
            ("[::1]", "::/127", true),
            ("[::1]", "::/128", false),
        ] {
            let host = match Host::parse(host).unwrap() {
                Host::Ipv4(ip) => Host::Ipv4(ip),
                Host::Ipv6(ip) => Host::Ipv6(ip),
                Host::Domain(name) => panic!("{name} is not an address"),
            };
            assert_eq!(is_listed(list, &host), expected, "{host} in {list}");
        }
    }
}
