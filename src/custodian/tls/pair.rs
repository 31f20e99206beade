//! Reading a certificate chain and a private key from PEM.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::SigningKey;
use zeroize::Zeroizing;

use crate::client::tls::{pin_of, provider};
use crate::protocol::card::Pin;
use crate::system::{files, text};

/// A certificate, and the key that it is for.
pub struct Pair {
    /// What a listener shows.
    pub chain: Chain,
    /// What it signs its handshakes with.
    pub key: Key,
}

impl Pair {
    /// Reads the two files, which may be the same one. It fails unless they belong together.
    pub fn read(certificate_file: &Path, key_file: &Path) -> Result<Self> {
        let chain = Chain::read(certificate_file)?;
        let key = Key::read(key_file)?;
        ensure!(
            key.pin == chain.pin,
            "{} is not the key of {}",
            key_file.display(),
            certificate_file.display()
        );
        Ok(Self { chain, key })
    }
}

/// A server's certificate with those of its issuers, and what the first of them says.
pub struct Chain {
    /// The server's own first. There is at least one.
    pub certificates: Vec<CertificateDer<'static>>,
    /// Of the key that it is for.
    pub pin: Pin,
    /// When it ends, in Unix seconds.
    pub expires: i64,
    /// From its beginning to its end.
    pub lifetime_secs: u64,
    /// Whether it names itself as its issuer.
    pub is_self_signed: bool,
}

impl Chain {
    /// Reads the certificates in a PEM file, and passes over anything else in it.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path)?)
            .with_context(|| format!("{} holds no PEM certificate", path.display()))
    }

    /// Does what [`Self::read`] does, with the text. `None` if there is no sound chain in it.
    pub fn parse(pem: &str) -> Option<Self> {
        let pem = unindented(pem);
        let certificates: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
        let certificates = certificates.ok()?;
        let own = certificates.first()?;
        let (_, parsed) = x509_parser::parse_x509_certificate(own).ok()?;
        let begins = parsed.validity().not_before.timestamp();
        let expires = parsed.validity().not_after.timestamp();
        Some(Self {
            pin: pin_of(own)?,
            expires,
            lifetime_secs: expires.abs_diff(begins),
            is_self_signed: parsed.issuer() == parsed.subject(),
            certificates,
        })
    }

    /// The certificates alone, since the file that they came from may hold the private key too.
    pub fn to_pem(&self) -> String {
        let to_block = |der: &CertificateDer<'_>| pem::Pem::new("CERTIFICATE", der.to_vec());
        let blocks: Vec<_> = self.certificates.iter().map(to_block).collect();
        let config = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
        pem::encode_many_config(&blocks, config)
    }
}

/// A private key, and the pin of its public half.
pub struct Key {
    /// Signs handshakes.
    pub signer: Arc<dyn SigningKey>,
    /// Of its public half.
    pub pin: Pin,
    /// The text that it was read from.
    pub pem: Zeroizing<String>,
}

impl Key {
    /// Reads the first private key in a PEM file: PKCS#8, SEC1 or PKCS#1.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path)?).with_context(|| {
            format!("{} holds no unencrypted private key that TLS 1.3 can use", path.display())
        })
    }

    fn parse(pem: &str) -> Option<Self> {
        let pem = unindented(pem);
        let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()?;
        let signer = provider().key_provider.load_private_key(key).ok()?;
        let pin = Pin::of(&signer.public_key()?);
        Some(Self { signer, pin, pem })
    }
}

/// PEM that was pasted from a page or from YAML has white space around its lines.
fn unindented(pem: &str) -> Zeroizing<String> {
    let pem = Zeroizing::new(text::with_line_feeds(pem));
    Zeroizing::new(pem.split('\n').map(str::trim).collect::<Vec<_>>().join("\n"))
}
