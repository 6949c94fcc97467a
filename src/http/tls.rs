//! TLS, through rustls.

use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use url::Host;

use super::DownloadError;

/// The certificates that a download trusts.
pub(super) struct Roots(Arc<RootCertStore>);

impl Roots {
    /// Those in `pem`, of which every one must parse, or else the built-in ones.
    pub(super) fn new(pem: Option<&[u8]>) -> Result<Self, DownloadError> {
        let Some(pem) = pem else {
            return Ok(Self(Arc::new(webpki_roots::TLS_SERVER_ROOTS.iter().cloned().collect())));
        };
        let bad = |why: String| DownloadError::BadOption(format!("the root certificates {why}"));
        // Some editors begin a file with a byte-order mark, which would hide the first certificate.
        let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem);
        let mut store = RootCertStore::empty();
        for (certificate, number) in CertificateDer::pem_slice_iter(pem).zip(1..) {
            let added = certificate.ok().and_then(|certificate| store.add(certificate).ok());
            added.ok_or_else(|| bad(format!("have one that does not parse: number {number}")))?;
        }
        if store.is_empty() { Err(bad("are not PEM".to_owned())) } else { Ok(Self(store.into())) }
    }

    /// Shakes hands with `host` over `stream`. Reading the result fails with `UnexpectedEof` if the
    /// connection ends with no `close_notify`.
    pub(super) fn secure<S: Read + Write>(
        &self,
        mut stream: S,
        host: Host<&str>,
    ) -> io::Result<StreamOwned<ClientConnection, S>> {
        let name = match host {
            Host::Domain(name) => {
                ServerName::try_from(name.to_owned()).map_err(io::Error::other)?
            }
            Host::Ipv4(ip) => IpAddr::from(ip).into(),
            Host::Ipv6(ip) => IpAddr::from(ip).into(),
        };
        // rustls's own choice panics if another crate turns a second provider on.
        let provider = CryptoProvider::get_default().cloned();
        let provider = provider.unwrap_or_else(|| aws_lc_rs::default_provider().into());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_root_certificates(Arc::clone(&self.0))
            .with_no_client_auth();
        let mut session = ClientConnection::new(config.into(), name).map_err(io::Error::other)?;
        while session.is_handshaking() {
            session.complete_io(&mut stream)?;
        }
        Ok(StreamOwned::new(session, stream))
    }
}
