//! Replays each path's entries, and checks that its condition allowed every one.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value;

use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::json::Json;
use crate::protocol::primitives::sha256;
use crate::protocol::transcript::{Expected, SKEW};
use crate::protocol::{Action, Condition, ConditionHash, PathId, PublicKey, Transcript, beacon};
use crate::{Error, Result};

/// In a set of guardians, the e-mail link; in a set of supervisors, the custodian's operators.
const OUTSIDER: u64 = 1 << 32;

/// What the log says of one path.
#[derive(Clone, Debug, Default)]
pub struct PathRecord {
    /// The generation and index of its last entry.
    pub last: (u64, u64),
    pub releases: u64,
    pub revoked: Option<Cause>,
    /// Bit n is supervisor n, and bit 32 the operators.
    pub suspensions: u64,
    /// Bit n is guardian n, and bit 32 the e-mail link.
    pub vetoes_used: u64,
    condition_hash: Option<ConditionHash>,
    erasure_scheduled: bool,
    claim_opened_ms: Option<u64>,
    alive_ms: u64,
    vetoed_at: Option<u64>,
}

pub struct Rules {
    identity: PublicKey,
    paths: BTreeMap<PathId, PathRecord>,
    /// Spent nonces, each with the time until which its transcript could be accepted.
    spent: HashMap<[u8; 16], u64>,
    prune_at: usize,
    suspended_at: HashMap<(PathId, u64), u64>,
    restored_at: Option<u64>,
    served_ms: u64,
    /// The latest time of an entry whose clock was not in doubt.
    trusted_time: u64,
    in_doubt: bool,
}

macro_rules! demand {
    ($test:expr, $($message:tt)+) => {
        let holds: bool = $test;
        if !holds {
            return Err(Error::untrusted(format!($($message)+)));
        }
    };
}

impl Rules {
    pub fn new(identity: PublicKey) -> Self {
        let (paths, spent, suspended_at) = Default::default();
        Self {
            identity,
            paths,
            spent,
            prune_at: 1 << 16,
            suspended_at,
            restored_at: None,
            served_ms: 0,
            trusted_time: 0,
            in_doubt: false,
        }
    }

    pub fn into_paths(self) -> BTreeMap<PathId, PathRecord> {
        self.paths
    }

    pub fn trusted_before_doubt(&self) -> Option<u64> {
        self.in_doubt.then_some(self.trusted_time)
    }

    pub fn check(
        &mut self,
        entry: &Entry,
        generation: u64,
        condition: Option<Value>,
    ) -> Result<()> {
        let served_ms = entry.served_ms.ok_or_else(|| Error::untrusted("gives no served time"))?;
        demand!(served_ms >= self.served_ms, "served time runs backwards");
        demand!(entry.time < 1 << 53, "its time is out of range");
        self.served_ms = served_ms;
        self.follow_clock(entry);
        let (event, path_id) = match (entry.event(), entry.path_id) {
            (Some(Event::Restored), _) => {
                self.restore(entry.time);
                return Ok(());
            }
            (Some(Event::Refused), _) => return Ok(()),
            (Some(event), Some(path_id)) => (event, path_id),
            (None, Some(_)) => {
                return Err(Error::input("acts on a path in a way that this version cannot check"));
            }
            (event, None) => {
                demand!(
                    entry.transcripts.is_empty() && event != Some(Event::Released),
                    "names no path"
                );
                return Ok(());
            }
        };
        let condition = condition.map(Condition::from_json).transpose()?;
        let mut path = self.paths.get(&path_id).cloned().unwrap_or_default();
        demand!(
            entry.via != Some(Via::Restore) || !entry.event().is_some_and(grants),
            "a restore cannot grant anything"
        );
        if entry.via == Some(Via::Restore) && event == Event::Revoked {
            path.revoked = Some(entry.cause.unwrap_or(Cause::Operator));
        } else {
            demand!(path.revoked.is_none(), "acts on a path that was revoked");
            let condition =
                condition.ok_or_else(|| Error::untrusted("its condition is missing"))?;
            if matches!(event, Event::Enrolled | Event::Recovered) {
                let again = entry.uncertain && self.restored_at.is_some();
                demand!(
                    again || (event == Event::Enrolled && path.condition_hash.is_none()),
                    "enrols a path twice"
                );
                path.condition_hash.get_or_insert(condition.hash());
                (path.alive_ms, path.claim_opened_ms) = (served_ms, None);
            }
            demand!(
                path.condition_hash == Some(condition.hash()),
                "its condition is not the one that was enrolled"
            );
            self.check_transcripts(entry, event, path_id, &condition)?;
            self.apply(entry, event, path_id, &condition, &mut path)?;
        }
        let expected = path.releases + u64::from(event == Event::Released);
        let excused = entry.uncertain && (self.restored_at.is_some() || event == Event::Revoked);
        demand!(
            entry.releases == expected || excused,
            "says {} releases where the log has {expected}",
            entry.releases
        );
        path.releases = entry.releases.max(expected).min(1 << 53);
        path.last = (generation, entry.index);
        self.paths.insert(path_id, path);
        Ok(())
    }

    fn restore(&mut self, time: u64) {
        self.restored_at = Some(time);
        // What only protects may come again, if the nonce table was lost. All else stays spent,
        // whatever time the restore gives.
        self.spent.retain(|_, until| *until != u64::MAX);
        for path in self.paths.values_mut() {
            (path.claim_opened_ms, path.alive_ms) = (None, self.served_ms);
            path.erasure_scheduled = false;
        }
    }

    /// A confirmation brings back the vetoes and suspensions of a clock that was ahead. It takes
    /// none below a time that was trusted, so a clock that is set back undoes none.
    fn follow_clock(&mut self, entry: &Entry) {
        match entry.event() {
            // The next entry says if its clock is in doubt.
            Some(Event::Restored) => self.in_doubt = false,
            Some(Event::ClockDoubted) => self.in_doubt = true,
            Some(Event::ClockConfirmed) => {
                (self.trusted_time, self.in_doubt) = (self.trusted_time.max(entry.time), false);
                let vetoes = self.paths.values_mut().filter_map(|path| path.vetoed_at.as_mut());
                for time in vetoes.chain(self.suspended_at.values_mut()) {
                    *time = self.trusted_time.min(*time);
                }
            }
            _ if self.in_doubt => {}
            _ => self.trusted_time = self.trusted_time.max(entry.time),
        }
    }

    /// Signature, role, date and first use, of each transcript.
    fn check_transcripts(
        &mut self,
        entry: &Entry,
        event: Event,
        path_id: PathId,
        condition: &Condition,
    ) -> Result<()> {
        let first = match event {
            Event::Enrolled => Some(Action::Enrol),
            Event::Claimed | Event::Released => Some(Action::Claim),
            Event::Vetoed if entry.via.is_none() => Some(Action::Veto),
            Event::CheckedIn => Some(Action::CheckIn),
            Event::Suspended if entry.via.is_none() && entry.operator.is_none() => {
                Some(Action::Suspend)
            }
            Event::Resumed if entry.operator.is_none() => Some(Action::Resume),
            Event::Revoked if matches!(entry.cause, Some(Cause::Owner | Cause::Supervisor)) => {
                Some(Action::Revoke)
            }
            Event::ContactSet => Some(Action::Contact),
            _ => None,
        };
        let count = entry.transcripts.len();
        let fits = if first == Some(Action::Claim) {
            count >= 1
        } else {
            count == usize::from(first.is_some())
        };
        demand!(fits, "has {count} transcripts, which does not fit `{event}`");

        let expected = Expected {
            path_id,
            condition,
            condition_hash: condition.hash(),
            custodian: self.identity,
            attachment: None,
            now: entry.time,
        };
        for (transcript, action) in entry
            .transcripts
            .iter()
            .zip(first.into_iter().chain(std::iter::repeat(Action::Release)))
        {
            transcript
                .clone()
                .check_signature()
                .verify(action, &expected)
                .map_err(|refusal| Error::untrusted(refusal.detail))?;
            let void =
                self.restored_at.is_some_and(|time| transcript.body.timestamp <= time + SKEW);
            demand!(
                !void || action.only_protects(),
                "uses a transcript that a restore had made void"
            );
            self.spend(transcript, condition, entry.time)?;
        }
        Ok(())
    }

    fn spend(&mut self, transcript: &Transcript, condition: &Condition, now: u64) -> Result<()> {
        let body = &transcript.body;
        let digest = sha256(&[&body.path_id.0, transcript.signer.as_bytes(), &body.nonce.0]);
        let until =
            if body.action.only_protects() { u64::MAX } else { body.in_date_until(condition) };
        let before = self.spent.insert(*digest.first_chunk().expect("32 bytes"), until);
        demand!(before.is_none_or(|until| until < now), "spends a nonce a second time");
        if self.spent.len() >= self.prune_at {
            self.spent.retain(|_, until| *until >= now);
            self.prune_at = self.prune_at.max(2 * self.spent.len());
        }
        Ok(())
    }

    fn apply(
        &mut self,
        entry: &Entry,
        event: Event,
        path_id: PathId,
        condition: &Condition,
        path: &mut PathRecord,
    ) -> Result<()> {
        let signed = entry.transcripts.first();
        let bit = |keys: &[PublicKey], key: &PublicKey| {
            keys.iter().position(|listed| listed == key).map_or(0, |n| 1 << n)
        };
        let signer_bit = |keys| signed.map_or(OUTSIDER, |transcript| bit(keys, &transcript.signer));
        let expired = condition.expires.is_some_and(|expires| entry.time >= expires);
        match event {
            Event::Claimed | Event::Released => {
                demand!(!expired, "grants a claim after the path expired");
                self.claim(entry, event, condition, path)?;
            }
            Event::Vetoed | Event::CheckedIn => {
                match signed.filter(|transcript| transcript.signer == condition.owner) {
                    Some(owners) if owners.body.in_date(condition, entry.time) => {
                        (path.alive_ms, path.vetoes_used) = (self.served_ms, 0);
                    }
                    Some(_) => {}
                    None => {
                        let guardian = signer_bit(&condition.guardians);
                        demand!(
                            path.vetoes_used & guardian == 0 || entry.uncertain,
                            "is a guardian's second veto"
                        );
                        path.vetoes_used |= guardian;
                    }
                }
                (path.claim_opened_ms, path.vetoed_at) =
                    (None, path.vetoed_at.max(Some(entry.time)));
            }
            Event::Suspended if entry.via == Some(Via::Restore) => {
                path.suspensions |= entry
                    .supervisors
                    .iter()
                    .fold(0, |set, key| set | bit(&condition.supervisors, key));
                path.suspensions |= if entry.operator.is_some() { OUTSIDER } else { 0 };
            }
            Event::Suspended | Event::RevocationScheduled => {
                let supervisor = signer_bit(&condition.supervisors);
                path.suspensions |= supervisor;
                path.claim_opened_ms = None;
                path.erasure_scheduled |= event == Event::RevocationScheduled;
                self.suspended_at.insert((path_id, supervisor), entry.time);
            }
            Event::Resumed => {
                let supervisor = signer_bit(&condition.supervisors);
                let since = self.suspended_at.get(&(path_id, supervisor));
                let void =
                    signed.zip(since).is_some_and(|(resume, since)| resume.body.timestamp < *since);
                demand!(!void, "lifts a suspension with a `resume` that is older than it");
                path.suspensions &= !supervisor;
                path.erasure_scheduled &= supervisor != OUTSIDER;
            }
            Event::Revoked => {
                let cause = entry.cause.ok_or_else(|| Error::untrusted("gives no cause"))?;
                demand!(cause != Cause::Expiry || expired, "erases a share before it expired");
                let by_owner = signed.is_some_and(|revoke| revoke.signer == condition.owner);
                demand!(
                    by_owner == (cause == Cause::Owner),
                    "names a cause that its signer is not"
                );
                demand!(
                    cause != Cause::Operator || path.erasure_scheduled,
                    "is an operator's erasure that was not scheduled"
                );
                path.revoked = Some(cause);
            }
            _ => {}
        }
        Ok(())
    }

    fn claim(
        &self,
        entry: &Entry,
        event: Event,
        condition: &Condition,
        path: &mut PathRecord,
    ) -> Result<()> {
        let after = |start: u64, seconds: u64| start.saturating_add(seconds * 1000);
        let attestations = &entry.transcripts[1..];
        demand!(path.suspensions == 0, "grants a claim during a suspension");
        let vetoed = attestations
            .iter()
            .any(|attestation| Some(attestation.body.timestamp) <= path.vetoed_at);
        demand!(!vetoed, "uses an attestation that a veto had made void");

        let open = path.claim_opened_ms.filter(|opened| {
            self.served_ms < after(after(*opened, condition.wait), condition.collect)
        });
        let opened = match open {
            Some(opened) if event == Event::Released => opened,
            _ => {
                let verifiers: BTreeSet<_> =
                    attestations.iter().map(|attestation| attestation.signer).collect();
                let (have, need) = (verifiers.len() as u64, condition.threshold);
                demand!(
                    have >= need,
                    "opens a claim with {have} of the {need} verifiers that its condition demands"
                );
                demand!(
                    entry.time >= condition.not_before.unwrap_or(0),
                    "opens a claim before `not_before`"
                );
                let shown = |round| {
                    entry.beacon.is_some_and(|signature| beacon::verifies(round, &signature))
                };
                demand!(
                    condition.beacon_round.is_none_or(shown),
                    "opens a claim without the beacon"
                );
                let silent = self.served_ms >= after(path.alive_ms, condition.silence.unwrap_or(0));
                demand!(silent, "opens a claim before the owner's silence had lasted");
                self.served_ms
            }
        };
        demand!(
            event == Event::Claimed || self.served_ms >= after(opened, condition.wait),
            "releases before the wait had ended"
        );
        path.claim_opened_ms = Some(opened);
        Ok(())
    }
}

fn grants(event: Event) -> bool {
    matches!(event, Event::Claimed | Event::Released | Event::Resumed)
}
