//! TLS 1.3 that trusts a public key, and no certificate authority, name or date.

use std::sync::{Arc, Mutex};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};

use crate::protocol::card::Pin;

/// The cryptography behind every TLS connection, as client and as server.
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// The pin of a certificate's key. `None` if it cannot be read as a certificate.
pub fn pin_of(certificate: &CertificateDer<'_>) -> Option<Pin> {
    let certificate = webpki::EndEntityCert::try_from(certificate).ok()?;
    Some(Pin::of(&certificate.subject_public_key_info()))
}

/// A client's settings in which `verifier` alone decides which server is trusted.
pub fn pinned(verifier: Arc<PinVerifier>) -> ClientConfig {
    ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider speaks TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth()
}

/// Accepts a server that proves, in the handshake, that it has a key with a known pin.
#[derive(Debug)]
pub struct PinVerifier {
    /// `None` if any key will do.
    pins: Option<Vec<Pin>>,
    rejected: Mutex<Option<Pin>>,
    provider: Arc<CryptoProvider>,
}

impl PinVerifier {
    /// Trusts these keys, and no others.
    pub fn new(pins: Vec<Pin>) -> Self {
        Self { pins: Some(pins), ..Self::any_key() }
    }

    /// Trusts no key and accepts all, for a custodian whose cards can vouch for none any more.
    pub(super) fn any_key() -> Self {
        Self { pins: None, rejected: Mutex::new(None), provider: provider() }
    }

    /// Whether a server with this key is trusted. If not, [`Self::take_rejected`] gives its pin.
    pub(super) fn accepts(&self, pin: Pin) -> bool {
        let is_known = self.pins.as_ref().is_none_or(|pins| pins.contains(&pin));
        if !is_known && let Ok(mut rejected) = self.rejected.lock() {
            *rejected = Some(pin);
        }
        is_known
    }

    /// The unknown pin that ended a handshake since this was last called.
    pub(super) fn take_rejected(&self) -> Option<Pin> {
        self.rejected.lock().ok()?.take()
    }
}

impl ServerCertVerifier for PinVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let pin = pin_of(certificate).ok_or(CertificateError::BadEncoding)?;
        if self.accepts(pin) {
            return Ok(ServerCertVerified::assertion());
        }
        Err(Error::General("the server's key matches no pin".into()))
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(Error::General("TLS 1.2 is not accepted".into()))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
