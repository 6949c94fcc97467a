//! Which proxy is used, and what it is sent.

use std::env;

use tercet::http::{Download, DownloadError};

use crate::curl::{curl, without_proxies};
use crate::fetch;
use crate::server::{Server, alternating, header, ok, redirect};

type Variables<'a> = &'a [(&'a str, &'a str)];

#[test]
#[ignore = "other tests run it, in a process with proxy variables"]
fn child() {
    let Ok(url) = env::var("TERCET_TEST_URL") else { return };
    match fetch(&Download::new(url).header("Proxy-Authorization", "secret")) {
        Ok(response) => println!("<{}>", response.text().unwrap()),
        Err(error) => println!("<{error}>"),
    }
}

/// The body or the error of a download with these variables.
fn fetch_with(variables: Variables, url: &str) -> String {
    let output = without_proxies(env::current_exe().unwrap())
        .args(["--ignored", "--exact", "--nocapture", "proxies::child"])
        .envs(variables.iter().copied())
        .env("TERCET_TEST_URL", url)
        .output();
    let output = String::from_utf8(output.unwrap().stdout).unwrap();
    output.split(['<', '>']).nth(1).unwrap_or_else(|| panic!("{output}")).to_owned()
}

/// Two proxies, `a` and `b`, and a server. Each notes a connection, and closes it.
struct Crossroads([Server; 3]);

impl Crossroads {
    fn new() -> Self {
        Self([(); 3].map(|()| Server::start(|peer| peer.note_arrival())))
    }

    /// Who was contacted during `request`, which gets the variables with the proxies' addresses.
    fn reached(&self, variables: Variables, request: impl FnOnce(Variables)) -> &'static str {
        let counts = || self.0.each_ref().map(|server| server.requests().len());
        let [a, b, _] = self.0.each_ref().map(|server| server.address.to_string());
        let values = variables.iter().map(|(_, value)| value.replace("$a", &a).replace("$b", &b));
        let values = Vec::from_iter(values);
        let before = counts();
        request(&Vec::from_iter(variables.iter().zip(&values).map(|(it, value)| (it.0, &**value))));
        match std::array::from_fn(|index| counts()[index] > before[index]) {
            [true, false, false] => "a",
            [false, true, false] => "b",
            [false, false, true] => "direct",
            others => panic!("{variables:?} reached {others:?}"),
        }
    }

    #[track_caller]
    fn expect_as_curl(&self, scheme: &str, variables: Variables, expected: &str) {
        let url = self.0[2].named_url(scheme, "www.site.localhost");
        let ours = self.reached(variables, |variables| _ = fetch_with(variables, &url));
        assert_eq!(ours, expected, "{scheme} with {variables:?}");
        if let Some(mut curl) = curl() {
            let run = |it: Variables| _ = curl.envs(it.iter().copied()).arg(&url).output().unwrap();
            assert_eq!(self.reached(variables, run), expected, "curl, {scheme} with {variables:?}");
        }
    }
}

#[test]
#[cfg_attr(windows, ignore = "the names of variables have no case there")]
fn the_variable_is_chosen_as_curl_chooses_it() {
    let crossroads = Crossroads::new();
    let cases: [(Variables, _, _); _] = [
        (&[], "direct", "direct"),
        (&[("http_proxy", "http://$a"), ("https_proxy", "http://$b/")], "a", "b"),
        (&[("http_proxy", "$a")], "a", "direct"),
        (&[("HTTPS_PROXY", "HTTP://$a")], "direct", "a"),
        (&[("https_proxy", "$a"), ("HTTPS_PROXY", "$b")], "direct", "a"),
        (&[("http_proxy", "$a"), ("HTTP_PROXY", "$b")], "a", "direct"),
        (&[("http_proxy", "$a"), ("ALL_PROXY", "$b")], "a", "b"),
        (&[("HTTP_PROXY", "$a"), ("all_proxy", "$b")], "b", "b"),
        (&[("all_proxy", "$a"), ("ALL_PROXY", "$b"), ("http_proxy", "")], "a", "a"),
        (&[("http_proxy", "$a"), ("https_proxy", "$a"), ("all_proxy", "socks5://$b")], "a", "a"),
        (&[("all_proxy", "socks5://$a"), ("no_proxy", "*")], "direct", "direct"),
        (&[("all_proxy", "$a"), ("NO_PROXY", "site.localhost")], "direct", "direct"),
        (&[("all_proxy", "$a"), ("no_proxy", "x"), ("NO_PROXY", "site.localhost")], "a", "a"),
        (&[("HTTP_PROXY", "$a"), ("REQUEST_METHOD", "GET")], "direct", "direct"),
    ];
    for (variables, http, https) in cases {
        crossroads.expect_as_curl("http", variables, http);
        crossroads.expect_as_curl("https", variables, https);
    }
}

#[test]
fn no_proxy_is_read_as_curl_reads_it() {
    let crossroads = Crossroads::new();
    for (list, expected) in [
        ("www.site.localhost", "direct"),
        ("a, site.localhost", "direct"),
        (" a ,,\t.SITE.localhost. ,b", "direct"),
        ("ite.localhost", "a"),
        ("www.site", "a"),
        ("x.www.site.localhost", "a"),
        ("*.site.localhost", "a"),
        ("a,*", "a"),
        (",", "a"),
        ("127.0.0.0/8", "a"),
    ] {
        crossroads.expect_as_curl("http", &[("http_proxy", "$a"), ("no_proxy", list)], expected);
    }
}

#[test]
fn unlike_curl_it_heeds_upper_case_and_keeps_loopback_direct() {
    let (origin, proxy) = (Server::replying(ok("direct")), Server::replying(ok("proxied")));
    let variables = [("HTTP_PROXY", &*proxy.url(""))];
    assert_eq!(fetch_with(&variables, &origin.named_url("http", "a.localhost")), "proxied");
    assert_eq!(fetch_with(&variables, &origin.url("/")), "direct");
    assert_eq!(header(&origin.requests()[0], "proxy-authorization"), None);
}

#[test]
fn a_proxy_that_cannot_be_used_is_not_gone_round() {
    let (origin, proxy) = (Server::replying(ok("direct")), Server::replying(ok("proxied")));
    let at = proxy.address;
    for (value, why) in [
        (format!("socks5://me:secret@{at}"), "SOCKS"),
        (format!("SOCKS4A://{at}"), "SOCKS"),
        (format!("ftp://{at}"), "http://"),
        (format!("me:secret@{at}x"), "port"),
    ] {
        let error = fetch_with(&[("all_proxy", &value)], &origin.named_url("http", "a.localhost"));
        assert!(error.starts_with("bad download option: all_proxy"), "{error}");
        assert!(error.contains(why) && !error.contains("secret"), "{error}");
    }
    assert!(matches!(fetch(&origin.download().proxy("")), Err(DownloadError::BadOption(_))));
    assert!(origin.requests().is_empty() && proxy.requests().is_empty());
}

#[test]
fn each_redirect_chooses_its_own_route() {
    let far = Server::replying(ok("direct"));
    let near = Server::replying(redirect(&far.named_url("http", "far.localhost")));
    let proxy = Server::replying(ok("proxied"));
    assert_eq!(fetch_with(&[("http_proxy", &proxy.url(""))], &near.url("/")), "proxied");
    let socks = format!("socks5://{}", proxy.address);
    assert!(fetch_with(&[("all_proxy", &socks)], &near.url("/")).contains("SOCKS"));
    assert!(far.requests().is_empty());

    let proxy = Server::replying(redirect(&far.url("/")));
    let url = near.named_url("http", "near.localhost");
    assert_eq!(fetch_with(&[("http_proxy", &proxy.url(""))], &url), "direct");
    assert_eq!(header(&proxy.requests()[0], "proxy-authorization"), Some("secret"));
    assert_eq!(header(&far.requests()[0], "proxy-authorization"), None);
}

#[test]
fn plain_http_is_forwarded_with_no_tunnel() {
    let (origin, proxy) = (Server::replying(ok("direct")), alternating(redirect("/b")));
    let download = Download::new(format!("http://me:pw@{}/a b?c#d", origin.address))
        .proxy(format!("http://you:p%40ss@{}", proxy.address));
    assert_eq!(fetch(&download).unwrap().bytes(), b"end");
    assert_eq!(proxy.requests().len(), 2);
    for (request, path) in proxy.exact_requests().iter().zip(["/a%20b?c", "/b"]) {
        assert!(request.starts_with(&format!("GET {} ", origin.url(path))), "{request}");
        assert_eq!(header(request, "host"), Some(&*origin.address.to_string()));
        assert_eq!(header(request, "proxy-authorization"), Some("Basic eW91OnBAc3M="));
    }
    assert!(origin.requests().is_empty());
}
