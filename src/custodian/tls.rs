//! The custodian's TLS key, the next one, and the certificate.
//!
//! The card announces both keys, so clients already trust the next one when it takes over.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey};
use zeroize::Zeroizing;

use super::folder::Folder;
use crate::client::tls::{pin_of, provider};
use crate::protocol::card::{Pin, check_url};
use crate::system::files::{self, Access};
use crate::system::volume::{self, FolderLock};

/// The folder with the TLS files, inside the custodian's.
pub const FOLDER: &str = "tls";
/// The file with the certificate chain, self-signed or the firm's own.
pub const CERTIFICATE: &str = "tls/cert.pem";
/// The file with the key that the certificate is for.
pub const KEY: &str = "tls/key.pem";
/// The file with the key that the next rotation moves to.
pub const NEXT_KEY: &str = "tls/next-key.pem";

/// The TLS files, read and checked against each other.
pub struct Tls {
    /// What a listener shows, and signs its handshakes with.
    pub certified: Arc<CertifiedKey>,
    /// The current pin, then the next.
    pub pins: Vec<Pin>,
    /// When the certificate ends, in Unix seconds. Only a client that does not pin cares.
    pub expires: i64,
    /// Whether we can replace the certificate ourselves. If not, it is the firm's own.
    pub is_self_signed: bool,
}

impl Tls {
    /// Makes a self-signed certificate if there is none, and a key for it if there is none.
    pub fn create_if_missing(folder: &Folder) -> Result<()> {
        files::create_folder(&folder.path(FOLDER))?;
        if !folder.path(CERTIFICATE).exists() {
            if !folder.path(KEY).exists() {
                new_key(&folder.path(KEY))?;
            }
            certify(folder, &folder.path(KEY))?;
        }
        Ok(())
    }

    /// Reads the files, and makes a next key if there is none. A certificate for the next key makes
    /// that key the current one. That finishes an interrupted rotation, and is also how a firm
    /// moves its own certificate on.
    pub fn load(folder: &Folder) -> Result<Self> {
        let _lock = lock(folder)?;
        Self::load_locked(folder)
    }

    /// Moves to the key that the card has announced. `certificate` is the firm's own for that key.
    pub fn rotate(folder: &Folder, certificate: Option<&Path>) -> Result<Self> {
        let _lock = lock(folder)?;
        let current = Self::load_locked(folder)?;
        // Replacing the certificate is the commit point.
        match certificate {
            Some(file) => install_certificate(folder, file, current.pins[1])?,
            None if current.is_self_signed => certify(folder, &folder.path(NEXT_KEY))?,
            None => bail!(
                "the certificate is the firm's own: have one issued for {}, and name it with \
                 --cert",
                folder.path(NEXT_KEY).display()
            ),
        }
        Self::load_locked(folder)
    }

    fn load_locked(folder: &Folder) -> Result<Self> {
        let certificate = folder.path(CERTIFICATE);
        let key = folder.path(KEY);
        let next_key = folder.path(NEXT_KEY);
        let chain = read_chain(&certificate)?;
        let unreadable = || format!("{} is not a certificate", certificate.display());
        let pin = pin_of(&chain[0]).with_context(unreadable)?;
        let (_, parsed) =
            x509_parser::parse_x509_certificate(&chain[0]).ok().with_context(unreadable)?;
        let expires = parsed.validity().not_after.timestamp();
        let is_self_signed = parsed.issuer() == parsed.subject();

        if next_key.exists() && read_key(&next_key)?.pin == pin {
            files::rename(&next_key, &key)?;
        }
        let current = read_key(&key)?;
        ensure!(
            current.pin == pin,
            "{} is not the key of {}",
            key.display(),
            certificate.display()
        );
        if !next_key.exists() {
            new_key(&next_key)?;
        }
        Ok(Self {
            pins: vec![pin, read_key(&next_key)?.pin],
            certified: Arc::new(CertifiedKey::new(chain, current.signer)),
            expires,
            is_self_signed,
        })
    }
}

/// The name and text of each of the folder's files `names` that exists, at a moment when no
/// rotation is under way.
pub fn snapshot(
    folder: &Folder,
    names: &[&'static str],
) -> Result<Vec<(&'static str, Zeroizing<String>)>> {
    let _lock = lock(folder)?;
    let present = names.iter().filter(|name| folder.path(name).exists());
    present.map(|name| Ok((*name, files::read_text(&folder.path(name))?))).collect()
}

/// The pin of a certificate file.
pub fn pin_in(certificate: &Path) -> Result<Pin> {
    pin_of(&read_chain(certificate)?[0])
        .with_context(|| format!("{} is not a certificate", certificate.display()))
}

/// Keeps daemons and `ctdap rotate tls` from changing the TLS files or the card at once, for as
/// long as the result lives. It waits for the lock.
pub(super) fn lock(folder: &Folder) -> Result<FolderLock> {
    let path = folder.path(FOLDER);
    volume::lock_folder(&path).with_context(|| format!("cannot lock {}", path.display()))
}

/// Puts the firm's certificate in place, if it is for the next key.
fn install_certificate(folder: &Folder, file: &Path, next_pin: Pin) -> Result<()> {
    ensure!(
        pin_of(&read_chain(file)?[0]) == Some(next_pin),
        "{} is not a certificate for {}",
        file.display(),
        folder.path(NEXT_KEY).display()
    );
    let pem = files::read_text(file)?;
    Ok(files::replace(&folder.path(CERTIFICATE), pem.as_bytes(), Access::Public)?)
}

/// The certificates in a PEM file, the server's own first. There is at least one.
fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let pem = files::read_text(path)?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    let chain = chain.unwrap_or_default();
    ensure!(!chain.is_empty(), "{} holds no PEM certificate", path.display());
    Ok(chain)
}

/// A private key, and the pin of its public half.
struct PinnedKey {
    signer: Arc<dyn SigningKey>,
    pin: Pin,
}

fn read_key(path: &Path) -> Result<PinnedKey> {
    parse_key(&files::read_text(path)?).with_context(|| {
        format!("{} holds no unencrypted private key that TLS 1.3 can use", path.display())
    })
}

fn parse_key(pem: &str) -> Option<PinnedKey> {
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()?;
    let signer = provider().key_provider.load_private_key(key).ok()?;
    let pin = Pin::of(&signer.public_key()?);
    Some(PinnedKey { signer, pin })
}

fn new_key(path: &Path) -> Result<()> {
    Ok(files::create(path, Zeroizing::new(KeyPair::generate()?.serialize_pem()), Access::Secret)?)
}

/// Writes a self-signed certificate. Trust is by pin, so its dates only have to keep curl content.
fn certify(folder: &Folder, key: &Path) -> Result<()> {
    let url = check_url(&folder.url())?;
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
    let mut names = vec![host, "localhost".into(), "127.0.0.1".into()];
    names.sort();
    names.dedup();
    let mut params = CertificateParams::new(names)?;
    let year = i32::from(jiff::tz::TimeZone::UTC.to_datetime(jiff::Timestamp::now()).year());
    params.not_before = rcgen::date_time_ymd(year - 1, 1, 1);
    params.not_after = rcgen::date_time_ymd(year + 20, 1, 1);
    let common_name = format!("ctdap {:.24}", folder.profile.identity.to_string());
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let certificate = params.self_signed(&KeyPair::from_pem(&files::read_text(key)?)?)?;
    Ok(files::replace(&folder.path(CERTIFICATE), certificate.pem(), Access::Public)?)
}
