//! From a plan's TOML, and the files that it names, to a checked [`Plan`].

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::{Spanned, Value};

use super::values::{self, duration};
use super::{Plan, PlannedFactor};
use crate::error::require;
use crate::protocol::argon::Profile;
use crate::protocol::artifact::Holds;
use crate::protocol::card::SignedCard;
use crate::protocol::condition::DAY;
use crate::protocol::derive::Context;
use crate::protocol::kit::MAX_FACTORS;
use crate::protocol::message::check_email;
use crate::protocol::{Condition, PublicKey, SigningKey, beacon, shamir};
use crate::system::{clock, files, human, text};
use crate::wallet::algorithm::Algorithm;
use crate::wallet::hd;
use crate::wallet::sealed::wallet_context;
use crate::{Error, Result};

type Field<T> = Option<Spanned<T>>;
type Keys = Vec<Spanned<String>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: Spanned<String>,
    context: Field<WrittenContext>,
    holds: Option<Holds>,
    profile: Option<Profile>,
    #[serde(default)]
    passphrase: bool,
    statement: Field<String>,
    verifiers: Field<Keys>,
    guardians: Field<Keys>,
    supervisors: Field<Keys>,
    threshold: Field<u64>,
    wait: Field<Value>,
    collect: Field<Value>,
    max_age: Field<Value>,
    silence: Field<Value>,
    not_before: Field<Value>,
    beacon_round: Field<Value>,
    expires: Field<Value>,
    email: Field<String>,
    #[serde(default)]
    factors: Vec<Spanned<WrittenFactor>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenContext {
    algorithm: String,
    domain: String,
    #[serde(default)]
    index: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenFactor {
    threshold: Field<usize>,
    holders: Vec<WrittenHolder>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenHolder {
    card: Spanned<PathBuf>,
    token_file: Spanned<PathBuf>,
}

pub struct Reader<'a> {
    pub text: &'a str,
    pub folder: &'a Path,
}

impl Reader<'_> {
    pub fn plan(&self) -> Result<Plan> {
        let written: Written = text::toml(self.text)?;
        let holds = written.holds.unwrap_or(Holds::Key);
        let context = match self
            .optional("context", &written.context, |context| context.check(holds))?
        {
            Some(context) => context,
            None if matches!(holds, Holds::Root | Holds::Bip39) => wallet_context(),
            None => {
                return Err(Error::input(
                    "context: is missing; write, say, context = { algorithm = \"ed25519\", domain \
                     = \"estate\", index = 0 }",
                ));
            }
        };
        Ok(Plan {
            name: self.at("name", &written.name, |name| values::name(name))?,
            holds,
            context,
            profile: written.profile.unwrap_or(Profile::Custody),
            email: self.optional("", &written.email, |email| {
                check_email(email.trim()).map(|()| email.trim().into())
            })?,
            condition: self.condition(&written)?,
            factors: self.factors(&written.factors)?,
            file: None,
            passphrase: written.passphrase,
        })
    }

    fn condition(&self, written: &Written) -> Result<Option<Condition>> {
        macro_rules! offsets {
            ($($field:ident),+) => { [$((stringify!($field), written.$field.as_ref().map(|field| field.span().start))),+] };
        }
        let offsets = offsets!(
            verifiers,
            guardians,
            supervisors,
            threshold,
            wait,
            collect,
            max_age,
            silence,
            not_before,
            beacon_round,
            expires,
            email,
            statement
        );
        let mut given = offsets.into_iter().filter_map(|(name, offset)| Some((name, offset?)));
        if written.factors.is_empty() {
            let unenforced = |(name, offset)| {
                self.on_line(
                    offset,
                    Error::input(format!(
                        "{name}: nobody would enforce this, because the plan has no [[factors]]"
                    )),
                )
            };
            return given.next().map(unenforced).map_or(Ok(None), Err);
        }
        let wait = self
            .optional("wait", &written.wait, duration)?
            .ok_or_else(|| Error::input("wait: must be given, even as \"0s\""))?;
        let verifiers = self.keys("verifiers", &written.verifiers)?;
        require!(
            written.threshold.is_some() || verifiers.len() < 2,
            "threshold: is missing; say how many of the verifiers are needed"
        );
        let statement = written.statement.as_ref().ok_or_else(|| {
            Error::input("statement: is missing; say in plain words when this path may open")
        })?;
        let stand_in = SigningKey::from_seed(&[0; 32]).public();
        let condition = Condition {
            statement: statement.get_ref().clone(),
            owner: stand_in,
            recipient: stand_in,
            threshold: written
                .threshold
                .as_ref()
                .map_or(verifiers.len() as u64, |threshold| *threshold.get_ref()),
            verifiers,
            guardians: self.keys("guardians", &written.guardians)?,
            supervisors: self.keys("supervisors", &written.supervisors)?,
            wait,
            collect: self.optional("collect", &written.collect, duration)?.unwrap_or(if wait > 0 {
                90 * DAY
            } else {
                600
            }),
            max_age: self.optional("max_age", &written.max_age, duration)?.unwrap_or(7 * DAY),
            silence: self.optional("silence", &written.silence, duration)?,
            not_before: self.optional("not_before", &written.not_before, values::instant)?,
            beacon_round: self.optional("beacon_round", &written.beacon_round, values::round)?,
            expires: self.optional("expires", &written.expires, values::future_instant)?,
            unknown: Default::default(),
        };
        let located =
            |error: Error| match given.find(|(name, _)| error.to_string().starts_with(name)) {
                Some((_, offset)) => self.on_line(offset, error),
                None => error,
            };
        condition.check().and_then(|()| check_can_open(&condition)).map_err(located)?;
        Ok(Some(condition))
    }

    /// Each is a public key, or a file that holds one.
    fn keys(&self, name: &str, keys: &Field<Keys>) -> Result<Vec<PublicKey>> {
        let read = |key: &String| match key.trim().to_lowercase().as_str() {
            inline
                if ["ed25519:", "ssh-ed25519 ", "-----"]
                    .iter()
                    .any(|start| inline.starts_with(start)) =>
            {
                PublicKey::parse_any(key)
            }
            _ => files::read_with(&self.folder.join(key), PublicKey::parse_any),
        };
        keys.iter().flat_map(Spanned::get_ref).map(|key| self.at(name, key, read)).collect()
    }

    fn factors(&self, written: &[Spanned<WrittenFactor>]) -> Result<Vec<PlannedFactor>> {
        let (mut factors, mut seen) = (Vec::new(), BTreeSet::new());
        for factor in written {
            let WrittenFactor { threshold, holders } = factor.get_ref();
            let offset =
                threshold.as_ref().map_or(factor.span().start, |threshold| threshold.span().start);
            let checked = match threshold {
                _ if factors.len() == MAX_FACTORS => {
                    Err(Error::input("a path has at most 8 factors"))
                }
                None if holders.len() > 1 => Err(Error::input(
                    "threshold is missing; say how many of these holders are needed",
                )),
                _ => Ok(threshold.as_ref().map_or(1, |threshold| *threshold.get_ref())),
            };
            let checked = checked
                .and_then(|threshold| shamir::check(threshold, holders.len()).map(|()| threshold));
            let threshold =
                checked.map_err(|error| self.on_line(offset, error.within("factors")))?;
            let mut read = |holder: &WrittenHolder| {
                let card = self.at("card", &holder.card, |file| {
                    let card: SignedCard = files::read_json(&self.folder.join(file))?;
                    require!(
                        seen.insert(card.identity),
                        "this custodian is named twice, and may hold only one share of a path"
                    );
                    Ok(card)
                })?;
                Ok((
                    card,
                    self.at("token_file", &holder.token_file, |file| {
                        files::read_token(&self.folder.join(file))
                    })?,
                ))
            };
            factors.push(PlannedFactor {
                threshold,
                holders: holders.iter().map(&mut read).collect::<Result<_>>()?,
            });
        }
        Ok(factors)
    }

    fn at<T, U>(
        &self,
        name: &str,
        field: &Spanned<T>,
        read: impl FnOnce(&T) -> Result<U>,
    ) -> Result<U> {
        let named = |error: Error| if name.is_empty() { error } else { error.within(name) };
        read(field.get_ref()).map_err(|error| self.on_line(field.span().start, named(error)))
    }

    fn optional<T, U>(
        &self,
        name: &str,
        field: &Field<T>,
        read: impl FnOnce(&T) -> Result<U>,
    ) -> Result<Option<U>> {
        field.as_ref().map(|field| self.at(name, field, read)).transpose()
    }

    fn on_line(&self, offset: usize, error: Error) -> Error {
        text::on_line(self.text, offset, error)
    }
}

impl WrittenContext {
    fn check(&self, holds: Holds) -> Result<Context> {
        let context = Context::new(&self.algorithm, &self.domain, self.index)?;
        match holds {
            Holds::Xprv => {
                let (_, path) = hd::account_of(&context)?;
                require!(
                    path.len() >= 3 && path[..3].iter().all(|step| *step >= hd::HARDENED),
                    "an account's path has three hardened steps, as in \"m/84'/0'/0'\"; anything \
                     less gives away other accounts too"
                );
                require!(
                    self.index == 0,
                    "an account's number is the third step of its path, so the index must be 0"
                );
            }
            _ => self
                .algorithm
                .parse::<Algorithm>()
                .map(drop)
                .map_err(|error| error.within("algorithm"))?,
        }
        Ok(context)
    }
}

/// Refuses a path that would be erased before it could ever be collected.
fn check_can_open(condition: &Condition) -> Result<()> {
    let starts = [
        condition.not_before,
        condition.beacon_round.map(beacon::time_of),
        Some(clock::now() + condition.silence.unwrap_or(0)),
    ];
    let earliest = starts.into_iter().flatten().max().unwrap_or(0) + condition.wait;
    require!(
        condition.expires.is_none_or(|expires| earliest < expires),
        "expires: comes before the path could first open, at {}",
        human::instant(earliest)
    );
    Ok(())
}
