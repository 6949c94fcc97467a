//! A self-signed certificate with a fresh key. It is put together here, so that the tests need no
//! crate for it.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, SignatureScheme};

const SEQUENCE: u8 = 0x30;
const OID: u8 = 6;
const OCTETS: u8 = 4;

/// One element of DER.
fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = match u16::try_from(content.len()).unwrap().to_be_bytes() {
        [0, short @ ..0x80] => vec![short],
        [0, low] => vec![0x81, low],
        [high, low] => vec![0x82, high, low],
    };
    [vec![tag], length, content].concat()
}

#[derive(Clone)]
pub struct Certificate {
    pub pem: String,
    config: Arc<ServerConfig>,
}

impl Certificate {
    /// It is valid for `127.0.0.1` and `secure.localhost`.
    pub fn new() -> Self {
        let provider = Arc::new(default_provider());
        let ed25519 = der(SEQUENCE, &[&der(OID, &[&[43, 101, 112]])]);
        let mut seed = [0; 32];
        provider.secure_random.fill(&mut seed).unwrap();
        let seed = der(OCTETS, &[&der(OCTETS, &[&seed])]);
        let key = PrivateKeyDer::Pkcs8(der(SEQUENCE, &[&[2, 1, 0], &ed25519, &seed]).into());
        let signing = provider.key_provider.load_private_key(key.clone_key()).unwrap();

        let common_name = der(SEQUENCE, &[&der(OID, &[&[85, 4, 3]]), &der(0x0c, &[b"test"])]);
        let name = der(SEQUENCE, &[&der(0x31, &[&common_name])]);
        let (from, until) = (der(0x17, &[b"200101000000Z"]), der(0x18, &[b"99991231235959Z"]));
        let (ip, host) = (der(0x87, &[&[127, 0, 0, 1]]), der(0x82, &[b"secure.localhost"]));
        let hosts = der(OCTETS, &[&der(SEQUENCE, &[&ip, &host])]);
        let alternative_names = der(SEQUENCE, &[&der(OID, &[&[85, 29, 17]]), &hosts]);
        let (version_3, serial) = ([0xa0, 3, 2, 1, 2], [2, 1, 1]);
        let fields: [&[u8]; _] = [
            &version_3,
            &serial,
            &ed25519,
            &name,
            &der(SEQUENCE, &[&from, &until]),
            &name,
            &signing.public_key().unwrap(),
            &der(0xa3, &[&der(SEQUENCE, &[&alternative_names])]),
        ];
        let signed = der(SEQUENCE, &fields);
        let signer = signing.choose_scheme(&[SignatureScheme::ED25519]).unwrap();
        let signature = der(3, &[&[0], &signer.sign(&signed).unwrap()]);
        let certificate = der(SEQUENCE, &[&signed, &ed25519, &signature]);

        let pem = pem(&certificate);
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![CertificateDer::from(certificate)], key);
        Self { pem, config: config.unwrap().into() }
    }

    pub fn server_config(&self) -> Arc<ServerConfig> {
        Arc::clone(&self.config)
    }
}

pub fn pem(certificate: &[u8]) -> String {
    let text = BASE64_STANDARD.encode(certificate);
    format!("-----BEGIN CERTIFICATE-----\n{text}\n-----END CERTIFICATE-----\n")
}
