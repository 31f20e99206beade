//! The challenge TLS-ALPN-01 (RFC 8737), which needs no port but the public listener's.
//!
//! A balancer may give the authority's connection to any daemon, so the open challenge is a file in
//! the folder that they share.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::CertifiedKey;
use serde_json::json;

use crate::client::tls::provider;
use crate::custodian::folder::Folder;
use crate::protocol::json::{self, Fields};
use crate::protocol::{Hash, Hex};
use crate::system::files::{self, Access};
use crate::system::volume;

/// What the authority offers in its handshake, in place of HTTP.
pub const PROTOCOL: &[u8] = b"acme-tls/1";

const FILE: &str = "tls/acme-challenge.json";
const FORMAT: &str = "ctdap-acme-challenge-v1";

/// A challenge that every daemon answers until this is dropped.
pub(super) struct OpenChallenge {
    path: PathBuf,
}

impl OpenChallenge {
    /// `digest` is the SHA-256 of the key authorization for `name`.
    pub(super) fn publish(folder: &Folder, name: &str, digest: &[u8]) -> Result<Self> {
        let path = folder.path(FILE);
        let digest: Hash = Hex(digest.try_into()?);
        let challenge = json!({"format": FORMAT, "name": name, "digest": digest});
        files::replace(&path, json::pretty(&challenge), Access::Public)?;
        Ok(Self { path })
    }
}

impl Drop for OpenChallenge {
    fn drop(&mut self) {
        // One that stays behind proves nothing for any other order.
        let _ = files::remove(&self.path);
    }
}

/// The certificate that answers the open challenge. It fails if there is none. Its key is made for
/// this one handshake, so no client that pins would talk to it.
pub fn certificate(folder: &Folder) -> Result<Arc<CertifiedKey>> {
    let path = folder.path(FILE);
    volume::refresh(files::parent(&path));
    let mut fields = files::read_json::<Fields>(&path)?;
    fields.format(FORMAT)?;
    let name: String = fields.required("name")?;
    let digest: Hash = fields.required("digest")?;

    let mut params = CertificateParams::new([name])?;
    params.custom_extensions = vec![CustomExtension::new_acme_identifier(&digest.0)];
    let key = KeyPair::generate()?;
    let certificate = params.self_signed(&key)?;
    let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
    let signer = provider().key_provider.load_private_key(key)?;
    Ok(Arc::new(CertifiedKey::new(vec![certificate.der().clone()], signer)))
}
