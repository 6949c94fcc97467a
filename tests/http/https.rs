//! Downloads over TLS.

use tercet::http::{Download, DownloadError};

use crate::certificate::{Certificate, pem};
use crate::fetch;
use crate::server::{Server, header, ok, redirect};

/// A server that answers over TLS, and closes with no `close_notify`.
fn secure(certificate: &Certificate, reply: String) -> Server {
    let certificate = certificate.clone();
    Server::start(move |peer| {
        peer.secure(&certificate);
        peer.request();
        peer.send(&reply);
    })
}

fn trusting(certificate: &Certificate, server: &Server) -> Download {
    let url = format!("https://{}/", server.address);
    Download::new(url).no_proxy().root_certificates(&certificate.pem)
}

#[test]
fn a_trusted_server_gives_its_body() {
    let (certificate, large) = (Certificate::new(), "0123456789".repeat(100_000));
    let server = secure(&certificate, ok(&large));
    assert!(
        fetch(&trusting(&certificate, &server).body(&*large)).unwrap().text().unwrap() == large
    );
    assert!(server.requests()[0].ends_with(&large));

    let bundle = format!("\u{feff}{}# A comment\n{}", certificate.pem, Certificate::new().pem);
    let named = Download::new(server.named_url("https", "secure.localhost")).no_proxy();
    assert!(fetch(&named.root_certificates(bundle)).is_ok());
}

#[test]
fn a_certificate_of_another_issuer_or_name_is_refused() {
    let certificate = Certificate::new();
    let server = secure(&certificate, ok("body"));
    let misnamed = Download::new(server.named_url("https", "other.localhost")).no_proxy();
    for download in [
        trusting(&Certificate::new(), &server),
        Download::new(format!("https://{}/", server.address)).no_proxy(),
        misnamed.root_certificates(&certificate.pem),
    ] {
        let error = fetch(&download.header("Cookie", "secret")).unwrap_err();
        assert!(matches!(error, DownloadError::Transfer(_)), "{error}");
        assert!(error.to_string().contains("certificate"), "{error}");
    }
    assert!(server.requests().iter().all(String::is_empty));
}

#[test]
fn every_root_must_parse() {
    let (good, server) = (Certificate::new().pem, Server::replying(ok("")));
    for roots in [
        pem(b"not DER"),
        good.clone() + &pem(b"not DER"),
        good.clone() + &good[..good.len() / 2],
        good.replacen("MI", "!!", 1) + &good,
    ] {
        let error = fetch(&server.download().root_certificates(&roots)).unwrap_err();
        assert!(matches!(error, DownloadError::BadOption(_)), "{roots}: {error}");
    }
    assert!(server.requests().is_empty());
}

#[test]
fn a_body_with_no_length_needs_a_close_notify() {
    const REPLY: &str = "HTTP/1.1 200 OK\r\n\r\nhalf";
    let certificate = Certificate::new();
    let cut = secure(&certificate, REPLY.to_owned());
    let error = fetch(&trusting(&certificate, &cut)).unwrap_err();
    assert!(matches!(error, DownloadError::Truncated { received: 4, .. }), "{error}");

    let theirs = certificate.clone();
    let closed = Server::start(move |peer| peer.reply_securely(&theirs, REPLY));
    assert_eq!(fetch(&trusting(&certificate, &closed)).unwrap().bytes(), b"half");
}

#[test]
fn a_redirect_may_lead_into_https_but_not_out_of_it() {
    let certificate = Certificate::new();
    let inner = secure(&certificate, ok("body"));
    let plain = Server::replying(redirect(&format!("https://{}/", inner.address)));
    let inward = plain.download().root_certificates(&certificate.pem);
    assert_eq!(fetch(&inward).unwrap().bytes(), b"body");

    let outward = secure(&certificate, redirect(&plain.url("/")));
    assert!(matches!(fetch(&trusting(&certificate, &outward)), Err(DownloadError::BadUrl(_))));
    assert_eq!(plain.requests().len(), 1);
}

#[test]
fn a_tunnel_keeps_each_login_from_the_other_party() {
    for scheme in ["http", "https"] {
        let certificate = Certificate::new();
        let (origin, theirs) = (Server::replying(""), certificate.clone());
        // It plays the server too, at the tunnel's far end.
        let proxy = Server::start(move |peer| {
            if scheme == "https" {
                peer.secure(&theirs);
            }
            peer.request();
            peer.send("HTTP/1.1 200 Connected\r\n\r\n");
            peer.secure(&theirs);
            peer.request();
            peer.send(ok("tunnelled"));
        });
        let download = trusting(&certificate, &origin)
            .proxy(format!("{scheme}://{}", proxy.address))
            .header("Proxy-Authorization", "for the proxy")
            .header("Authorization", "for the server");
        assert_eq!(fetch(&download).unwrap().bytes(), b"tunnelled");
        let [outer, inner] = &proxy.requests()[..] else { panic!("not two requests") };
        assert!(outer.starts_with(&format!("connect {} ", origin.address)));
        let logins = |it| [header(it, "proxy-authorization"), header(it, "authorization")];
        assert_eq!(logins(outer), [Some("for the proxy"), None]);
        assert_eq!(logins(inner), [None, Some("for the server")]);
    }
}

#[test]
fn a_refused_tunnel_is_not_gone_round() {
    let (origin, proxy) = (Server::replying(""), Server::replying("HTTP/1.1 403 No\r\n\r\n"));
    let error = fetch(&trusting(&Certificate::new(), &origin).proxy(proxy.url(""))).unwrap_err();
    assert_eq!(error.to_string(), "could not connect: the proxy answered 403 Forbidden");
    assert!(origin.requests().is_empty());
}
