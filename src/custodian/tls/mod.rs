//! The custodian's TLS key, the next one, and the certificate.
//!
//! The card announces both keys, so clients already trust the next one when it takes over. Wherever
//! a certificate comes from, it is served from the folder. So every command finds it there, and all
//! daemons that share the folder show the same.

mod pair;
mod retired;
mod source;

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rcgen::{CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::ParsedCertificate;
use rustls::sign::CertifiedKey;
use zeroize::Zeroizing;

pub use self::pair::{Chain, Key, Pair};
pub use self::source::Source;
use super::folder::Folder;
use crate::protocol::card::{Pin, check_url};
use crate::system::clock;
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
    /// From the certificate's beginning to its end.
    pub lifetime_secs: u64,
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

    /// Makes our own self-signed certificate anew if it does not name the host of the folder's URL.
    /// The key stays, and so the pins do. Any other certificate is left alone, self-signed or not.
    pub fn follow_url(folder: &Folder) -> Result<()> {
        if folder.profile.url.is_none() || Source::read(folder)? == Source::Files {
            return Ok(());
        }
        let _lock = lock(folder)?;
        let current = Self::load_locked(folder)?;
        let chain = &current.certified.cert;
        if current.is_self_signed
            && has_our_name(chain, folder)
            && !names_host(chain, &folder.url())
        {
            certify(folder, &folder.path(KEY))?;
            tracing::info!(url = folder.url(), "made a self-signed certificate for the new URL");
        }
        Ok(())
    }

    /// Moves to the key that the card has announced. `certificate` is the firm's own for that key.
    pub fn rotate(folder: &Folder, certificate: Option<&Path>) -> Result<Self> {
        let _lock = lock(folder)?;
        let current = Self::load_locked(folder)?;
        let next_key = folder.path(NEXT_KEY);
        // Replacing the certificate is the commit point.
        match (Source::read(folder)?, certificate) {
            (Source::Files, _) => bail!(
                "the daemon takes its key from tls_key_file: put a new key there, and its \
                 certificate in tls_cert_file"
            ),
            (Source::Acme, Some(_)) => {
                bail!("the daemon orders its certificates by ACME, so leave out --cert")
            }
            // A key may have been stolen, so this does not wait for the authority.
            (Source::Acme, None) => certify(folder, &next_key)?,
            (Source::Folder, Some(file)) => {
                let chain = Chain::read(file)?;
                replace_chain_for(folder, &chain, file.display(), NEXT_KEY, current.pins[1])?;
            }
            (Source::Folder, None) if current.is_self_signed => certify(folder, &next_key)?,
            (Source::Folder, None) => bail!(
                "the certificate is the firm's own: have one issued for {}, and name it with \
                 --cert",
                next_key.display()
            ),
        }
        Self::load_locked(folder)
    }

    /// Copies the firm's own certificate and key into the folder. A change of key brings a new next
    /// key too, so that whoever had the folder's keys is left with none that a new card lists.
    pub fn take_up(folder: &Folder, pair: &Pair) -> Result<()> {
        let _lock = lock(folder)?;
        let current = Self::load_locked(folder)?;
        if current.certified.cert == pair.chain.certificates {
            return Ok(());
        }
        current.refuse_if_worse(&pair.chain, &folder.url())?;
        // A new key goes the way of a rotation. A crash in here leaves the old pair in use.
        if pair.chain.pin != current.pins[0] {
            retired::refuse(folder, pair.chain.pin)?;
            retired::add(folder, current.pins[0])?;
            files::replace(&folder.path(NEXT_KEY), pair.key.pem.as_bytes(), Access::Secret)?;
        }
        replace_chain(folder, &pair.chain)?;
        Self::load_locked(folder).map(drop)
    }

    /// Puts an authority's certificate in place, if it is for the key in use.
    pub fn renew(folder: &Folder, chain: &Chain) -> Result<Self> {
        let _lock = lock(folder)?;
        let pin = Self::load_locked(folder)?.pins[0];
        replace_chain_for(folder, chain, "what it issued", KEY, pin)?;
        Self::load_locked(folder)
    }

    /// Refuses a renewal at which a browser would warn, where it does not at this certificate.
    fn refuse_if_worse(&self, new: &Chain, url: &str) -> Result<()> {
        if self.is_self_signed {
            return Ok(());
        }
        let now = clock::now() as i64;
        ensure!(
            new.expires > now || self.expires <= now,
            "the certificate in tls_cert_file has expired"
        );
        ensure!(
            names_host(&new.certificates, url) || !names_host(&self.certified.cert, url),
            "the certificate in tls_cert_file is not for the host of {url}"
        );
        Ok(())
    }

    fn load_locked(folder: &Folder) -> Result<Self> {
        let certificate = folder.path(CERTIFICATE);
        let key = folder.path(KEY);
        let next_key = folder.path(NEXT_KEY);
        let pin = Chain::read(&certificate)?.pin;
        if next_key.exists() && Key::read(&next_key)?.pin == pin {
            files::rename(&next_key, &key)?;
        }
        let Pair { chain, key } = Pair::read(&certificate, &key)?;
        if !next_key.exists() {
            new_key(&next_key)?;
        }
        Ok(Self {
            pins: vec![chain.pin, Key::read(&next_key)?.pin],
            certified: Arc::new(CertifiedKey::new(chain.certificates, key.signer)),
            expires: chain.expires,
            lifetime_secs: chain.lifetime_secs,
            is_self_signed: chain.is_self_signed,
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

/// The name or address that browsers want the certificate to have: the host of the card's URL.
pub fn host_name(folder: &Folder) -> Result<String> {
    let url = check_url(&folder.url())?;
    Ok(url.host_str().unwrap_or_default().trim_matches(['[', ']', '.']).into())
}

/// A request, in DER, that an authority certify the key in use for `name`.
pub fn signing_request(folder: &Folder, name: &str) -> Result<Vec<u8>> {
    let _lock = lock(folder)?;
    let key = Key::read(&folder.path(KEY))?;
    let key = KeyPair::try_from(&PrivateKeyDer::from_pem_slice(key.pem.as_bytes())?)?;
    let mut params = CertificateParams::new([name.to_owned()])?;
    params.distinguished_name = DistinguishedName::new();
    Ok(params.serialize_request(&key)?.der().to_vec())
}

/// The pin of a certificate file.
pub fn pin_in(certificate: &Path) -> Result<Pin> {
    Ok(Chain::read(certificate)?.pin)
}

/// Keeps daemons and `ctdap rotate tls` from changing the TLS files or the card at once, for as
/// long as the result lives. It waits for the lock.
pub(super) fn lock(folder: &Folder) -> Result<FolderLock> {
    let path = folder.path(FOLDER);
    volume::lock_folder(&path).with_context(|| format!("cannot lock {}", path.display()))
}

/// Puts a chain in place if it is for the key `name`, whose pin is `pin`. `origin` is what an error
/// calls the chain.
fn replace_chain_for(
    folder: &Folder,
    chain: &Chain,
    origin: impl Display,
    name: &str,
    pin: Pin,
) -> Result<()> {
    let key = folder.path(name);
    ensure!(chain.pin == pin, "{origin} is not a certificate for {}", key.display());
    replace_chain(folder, chain)
}

fn replace_chain(folder: &Folder, chain: &Chain) -> Result<()> {
    Ok(files::replace(&folder.path(CERTIFICATE), chain.to_pem(), Access::Public)?)
}

fn new_key(path: &Path) -> Result<()> {
    Ok(files::create(path, Zeroizing::new(KeyPair::generate()?.serialize_pem()), Access::Secret)?)
}

/// Writes a self-signed certificate. Trust is by pin, so its dates only have to keep curl content.
fn certify(folder: &Folder, key: &Path) -> Result<()> {
    let mut names = vec![host_name(folder)?, "localhost".into(), "127.0.0.1".into()];
    names.sort();
    names.dedup();
    let mut params = CertificateParams::new(names)?;
    let year = i32::from(jiff::tz::TimeZone::UTC.to_datetime(jiff::Timestamp::now()).year());
    params.not_before = rcgen::date_time_ymd(year - 1, 1, 1);
    params.not_after = rcgen::date_time_ymd(year + 20, 1, 1);
    params.distinguished_name.push(DnType::CommonName, common_name(folder));
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let certificate = params.self_signed(&KeyPair::from_pem(&files::read_text(key)?)?)?;
    Ok(files::replace(&folder.path(CERTIFICATE), certificate.pem(), Access::Public)?)
}

/// The subject of the certificates that [`certify`] makes.
fn common_name(folder: &Folder) -> String {
    format!("ctdap {:.24}", folder.profile.identity.to_string())
}

/// Whether the first certificate of `chain` has the subject that only we give one.
fn has_our_name(chain: &[CertificateDer<'_>], folder: &Folder) -> bool {
    let read = || {
        let (_, parsed) = x509_parser::parse_x509_certificate(chain.first()?).ok()?;
        Some(parsed.subject().iter_common_name().next()?.as_str().ok()?.to_owned())
    };
    read() == Some(common_name(folder))
}

/// Whether the first certificate of `chain` is for the host of `url`.
fn names_host(chain: &[CertificateDer<'_>], url: &str) -> bool {
    let check = || {
        let url = url::Url::parse(url).ok()?;
        let host = ServerName::try_from(url.host_str()?.trim_matches(['[', ']'])).ok()?;
        let certificate = ParsedCertificate::try_from(chain.first()?).ok()?;
        rustls::client::verify_server_name(&certificate, &host).ok()
    };
    check().is_some()
}
