//! Wrapping a key with AES-GCM inside an HSM, through PKCS#11.

use anyhow::{Context, Result, ensure};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::aead::GcmParams;
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use zeroize::Zeroizing;

use super::lock::HsmLogin;
use crate::protocol::Hex;
use crate::protocol::secret::SealingKey;

const PURPOSE: &[u8] = b"ctdap keyring";

pub fn wrap(
    login: &HsmLogin,
    token: &str,
    label: &str,
    mut iv: Hex<12>,
    secret: &SealingKey,
) -> Result<Hex<48>> {
    with_session(login, token, |session| {
        let key = match find(session, label)? {
            Some(key) => key,
            None => generate(session, label)?,
        };
        let gcm = Mechanism::AesGcm(GcmParams::new(&mut iv.0, PURPOSE, 128.into())?);
        let wrapped = session
            .encrypt(&gcm, key, secret.expose())
            .context("the HSM cannot encrypt with AES-GCM")?;
        Ok(Hex(wrapped
            .try_into()
            .ok()
            .context("the HSM's AES-GCM output has an unexpected length")?))
    })
}

pub fn unwrap(
    login: &HsmLogin,
    token: &str,
    label: &str,
    mut iv: Hex<12>,
    wrapped: &Hex<48>,
) -> Result<SealingKey> {
    with_session(login, token, |session| {
        let key = find(session, label)?
            .with_context(|| format!("the HSM has no key labelled {label:?}"))?;
        let gcm = Mechanism::AesGcm(GcmParams::new(&mut iv.0, PURPOSE, 128.into())?);
        let secret = session.decrypt(&gcm, key, &wrapped.0).map(Zeroizing::new).ok();
        secret
            .and_then(|secret| SealingKey::from_slice(&secret))
            .with_context(|| format!("the HSM's key {label:?} does not open this keyring"))
    })
}

fn with_session<T>(
    login: &HsmLogin,
    token: &str,
    work: impl FnOnce(&Session) -> Result<T>,
) -> Result<T> {
    let module = Pkcs11::new(&login.module)
        .with_context(|| format!("cannot load the PKCS#11 module {}", login.module.display()))?;
    module
        .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
        .context("cannot start the PKCS#11 module")?;
    let done = log_in(&module, login, token).and_then(|session| work(&session));
    module.finalize()?;
    done
}

fn log_in(module: &Pkcs11, login: &HsmLogin, token: &str) -> Result<Session> {
    let mut slots = module.get_slots_with_token()?.into_iter();
    let slot =
        slots.find(|slot| module.get_token_info(*slot).is_ok_and(|info| info.label() == token));
    let session = module.open_rw_session(
        slot.with_context(|| format!("the HSM has no token labelled {token:?}"))?,
    )?;
    session
        .login(UserType::User, Some(&AuthPin::new(login.pin.as_str().into())))
        .context("the HSM refused the PIN")?;
    Ok(session)
}

fn find(session: &Session, label: &str) -> Result<Option<ObjectHandle>> {
    let mut found = session.find_objects(&[
        Attribute::Class(ObjectClass::SECRET_KEY),
        Attribute::Label(label.into()),
    ])?;
    ensure!(found.len() <= 1, "the HSM has several keys labelled {label:?}");
    Ok(found.pop())
}

fn generate(session: &Session, label: &str) -> Result<ObjectHandle> {
    let template = [
        Attribute::Label(label.into()),
        Attribute::ValueLen(32.into()),
        Attribute::Token(true),
        Attribute::Private(true),
        Attribute::Sensitive(true),
        Attribute::Extractable(false),
        Attribute::Encrypt(true),
        Attribute::Decrypt(true),
    ];
    session.generate_key(&Mechanism::AesKeyGen, &template).context("the HSM cannot make an AES key")
}
