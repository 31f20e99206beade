//! The TLS key, the next one, and the certificate.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey};
use zeroize::Zeroizing;

use super::folder::Folder;
use crate::client::tls::{pin_of, provider};
use crate::protocol::card::{Pin, check_url};
use crate::system::files::{self, Access};

pub const CERTIFICATE: &str = "tls/cert.pem";
pub const KEY: &str = "tls/key.pem";
pub const NEXT_KEY: &str = "tls/next-key.pem";

pub struct Tls {
    pub certified: Arc<CertifiedKey>,
    /// The current pin, then the next.
    pub pins: Vec<Pin>,
    pub expires: i64,
    pub is_self_signed: bool,
}

impl Tls {
    pub fn create_if_missing(folder: &Folder) -> Result<()> {
        files::create_folder(&folder.path("tls"))?;
        if !folder.path(CERTIFICATE).exists() {
            if !folder.path(KEY).exists() {
                new_key(&folder.path(KEY))?;
            }
            certify(folder, &folder.path(KEY))?;
        }
        Ok(())
    }

    /// Reads the files. A certificate for the next key makes that key the current one, which both
    /// finishes an interrupted rotation and is how a firm moves its own certificate on.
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
            Some(file) => {
                let next = folder.path(NEXT_KEY);
                ensure!(
                    pin_of(&read_chain(file)?[0]) == Some(current.pins[1]),
                    "{} is not a certificate for {}",
                    file.display(),
                    next.display()
                );
                files::replace(
                    &folder.path(CERTIFICATE),
                    files::read_text(file)?.as_bytes(),
                    Access::Public,
                )?;
            }
            None if current.is_self_signed => certify(folder, &folder.path(NEXT_KEY))?,
            None => anyhow::bail!(
                "the certificate is the firm's own: have one issued for {}, and name it with --cert",
                folder.path(NEXT_KEY).display()
            ),
        }
        Self::load_locked(folder)
    }

    fn load_locked(folder: &Folder) -> Result<Self> {
        let [certificate, key, next_key] =
            [CERTIFICATE, KEY, NEXT_KEY].map(|name| folder.path(name));
        let chain = read_chain(&certificate)?;
        let unreadable = || format!("{} is not a certificate", certificate.display());
        let pin = pin_of(&chain[0]).with_context(unreadable)?;
        let (_, parsed) =
            x509_parser::parse_x509_certificate(&chain[0]).ok().with_context(unreadable)?;
        let (expires, is_self_signed) =
            (parsed.validity().not_after.timestamp(), parsed.issuer() == parsed.subject());

        if next_key.exists() && read_key(&next_key)?.1 == pin {
            files::rename(&next_key, &key)?;
        }
        let (signer, key_pin) = read_key(&key)?;
        ensure!(key_pin == pin, "{} is not the key of {}", key.display(), certificate.display());
        if !next_key.exists() {
            new_key(&next_key)?;
        }
        Ok(Self {
            pins: vec![pin, read_key(&next_key)?.1],
            certified: Arc::new(CertifiedKey::new(chain, signer)),
            expires,
            is_self_signed,
        })
    }
}

/// The text of those of `names` that exist, at a moment when no rotation is under way.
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

/// Keeps daemons and `ctdap rotate tls` from moving the files at once.
pub(super) fn lock(folder: &Folder) -> Result<File> {
    let path: PathBuf = folder.path("tls");
    let locked = File::open(&path).and_then(|file| file.lock().map(|()| file));
    locked.with_context(|| format!("cannot open {}", path.display()))
}

fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_slice_iter(files::read_text(path)?.as_bytes())
        .collect::<Result<Vec<_>, _>>();
    chain
        .ok()
        .filter(|chain| !chain.is_empty())
        .with_context(|| format!("{} holds no PEM certificate", path.display()))
}

fn read_key(path: &Path) -> Result<(Arc<dyn SigningKey>, Pin)> {
    let key = PrivateKeyDer::from_pem_slice(files::read_text(path)?.as_bytes()).ok();
    let key = key.and_then(|key| provider().key_provider.load_private_key(key).ok());
    let pinned = key.and_then(|key| Some((key.clone(), Pin::of(&key.public_key()?))));
    pinned.with_context(|| {
        format!("{} holds no unencrypted private key that TLS 1.3 can use", path.display())
    })
}

fn new_key(path: &Path) -> Result<()> {
    Ok(files::create(path, Zeroizing::new(KeyPair::generate()?.serialize_pem()), Access::Secret)?)
}

/// Writes a self-signed certificate. Trust is by pin, so its dates only have to keep curl content.
fn certify(folder: &Folder, key: &Path) -> Result<()> {
    let host = check_url(&folder.url())?
        .host_str()
        .unwrap_or_default()
        .trim_matches(['[', ']'])
        .to_owned();
    let mut names = vec![host, "localhost".into(), "127.0.0.1".into()];
    names.sort();
    names.dedup();
    let mut params = CertificateParams::new(names)?;
    let year = i32::from(jiff::tz::TimeZone::UTC.to_datetime(jiff::Timestamp::now()).year());
    (params.not_before, params.not_after) =
        (rcgen::date_time_ymd(year - 1, 1, 1), rcgen::date_time_ymd(year + 20, 1, 1));
    params
        .distinguished_name
        .push(DnType::CommonName, format!("ctdap {:.24}", folder.profile.identity.to_string()));
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let certificate = params.self_signed(&KeyPair::from_pem(&files::read_text(key)?)?)?;
    Ok(files::replace(&folder.path(CERTIFICATE), certificate.pem(), Access::Public)?)
}
