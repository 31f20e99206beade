//! Replays one path's entries, and checks that its condition allowed every one.

mod claims;

use std::collections::BTreeMap;

use serde_json::Value;

use self::claims::unless_lapsed;
use super::clock::{ALLOWED_LEAD_MS, LogClock};
use super::history::PathHistory;
use super::nonces::{PathMemory, SpentNonces};
use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::json::Json;
use crate::protocol::transcript::{Expected, SKEW};
use crate::protocol::{Action, Condition, PathId, PublicKey, Transcript};
use crate::{Error, Result};

/// How the log as a whole stands at an entry.
pub struct Setting<'a> {
    pub identity: PublicKey,
    pub generation: u64,
    pub clock: &'a LogClock,
    /// The time of the last restore, if there was one.
    pub restored_at: Option<u64>,
}

/// What the auditor remembers of one path.
#[derive(Clone, Default)]
pub struct PathRecord {
    history: PathHistory,
    /// The count in its last entry. A restore may leave that below the log's own.
    reported_releases: u64,
    alive_ms: u64,
    erasure_scheduled: bool,
    /// The last veto under `None`, and each supervisor's last suspension.
    arrivals: BTreeMap<Option<PublicKey>, Arrival>,
    memory: PathMemory,

    /// Whether there was a restore since its last entry, and one that lost entries.
    is_restored: bool,
    has_lost_entries: bool,
    /// Whether it has had only a restore's own entries since that restore.
    is_being_restored: bool,
    /// How many lost entries it has been excused for, and whether one came since its last entry.
    gaps: u64,
    follows_gap: bool,
    /// Set while a lost entry may have opened a claim: the served time by which it had.
    unseen_claim_ms: Option<u64>,

    /// Whether the export shows its condition. An honest one does for all of its entries or none.
    shows_condition: Option<bool>,
    pub lacked_condition: bool,
    /// The first entry without a condition that no restore has come after.
    pub unexplained_since: Option<(u64, u64)>,
}

/// The entries that the log has lost so far.
#[derive(Clone, Copy, Default)]
pub struct Gaps {
    pub count: u64,
    /// Served time at the first entry after the last of them, once that has been read.
    pub ended_ms: Option<u64>,
}

/// When a veto or suspension arrived.
#[derive(Clone, Copy)]
pub struct Arrival {
    time: u64,
    /// [`LogClock::doubts_ended`] at that moment.
    doubts_ended: u64,
}

/// Whether an entry of this event acts on a path, and so must name one.
pub fn is_about_a_path(event: Event) -> bool {
    use Event::*;
    let signed = [Enrolled, Claimed, Released, Vetoed, CheckedIn, Suspended, Resumed, Revoked];
    signed.contains(&event)
        || [ContactSet, Refused, RevocationScheduled, Recovered].contains(&event)
}

impl PathRecord {
    /// A path whose enrolment is its first entry. No entry that was lost before can be about it.
    pub fn enrolled_after(gaps: Gaps) -> Self {
        Self { gaps: gaps.count, ..Self::default() }
    }

    pub fn is_revoked(&self) -> bool {
        self.history.revoked.is_some()
    }

    /// Takes in a restore. The keyring may have known of releases and signs of life that the log lacks.
    pub fn restore(&mut self, served_ms: u64, has_lost_entries: bool) {
        self.history.claim_opened_ms = None;
        self.history.vetoes_used.clear();
        self.unseen_claim_ms = None;
        self.alive_ms = served_ms;
        self.erasure_scheduled = false;
        self.is_restored = true;
        self.is_being_restored = true;
        self.has_lost_entries |= has_lost_entries;
        self.unexplained_since = None;
    }

    /// If entries were lost since it was last looked at, assumes whatever would excuse the most.
    pub fn allow_for_gaps(&mut self, gaps: Gaps) {
        if std::mem::replace(&mut self.gaps, gaps.count) < gaps.count {
            self.history.claim_opened_ms = None;
            self.history.suspended_by.clear();
            self.history.vetoes_used.clear();
            self.arrivals.clear();
            self.erasure_scheduled = true;
            self.unseen_claim_ms = gaps.ended_ms;
            self.follows_gap = true;
        }
    }

    /// Has the chosen vetoes and suspensions count from `time` at the latest.
    pub fn bring_back(&mut self, time: u64, is_chosen: impl Fn(&Arrival) -> bool) {
        for arrival in self.arrivals.values_mut().filter(|arrival| is_chosen(arrival)) {
            arrival.time = arrival.time.min(time);
        }
    }

    /// Checks an entry about this path, and takes it in. `shown` stood beside it in the export.
    pub fn check(
        &mut self,
        entry: &Entry,
        path_id: PathId,
        shown: Option<Value>,
        setting: &Setting<'_>,
        nonces: &mut SpentNonces,
    ) -> Result<()> {
        let event = entry.event().ok_or_else(|| {
            Error::input("acts on a path in a way that this version cannot check")
        })?;
        self.check_origin(entry, event, setting)?;
        let is_carried_over = event == Event::Revoked && entry.via == Some(Via::Restore);
        let mut is_sign_of_life = false;
        if event == Event::Refused {
            let is_known = self.history.condition_hash.is_some() || self.gaps > 0;
            demand!(is_known, "is about a path that was never enrolled");
        } else if !is_carried_over {
            demand!(!self.is_revoked(), "acts on a path that was revoked");
            self.check_beginning(entry, event, setting)?;
            let condition = self.check_condition(entry, event, shown, setting)?;
            let condition = condition.as_ref();
            for (transcript, action) in entry.transcripts.iter().zip(actions(entry, event)) {
                self.check_transcript(entry, transcript, action, path_id, condition, setting)?;
                nonces.spend(transcript, condition, &mut self.memory, setting.clock)?;
            }
            is_sign_of_life = self.check_act(entry, event, condition, setting.clock)?;
        }
        self.check_count(entry, event)?;
        self.history.follow_knowing(setting.generation, entry, is_sign_of_life);
        if event != Event::Refused {
            self.is_restored = false;
            self.has_lost_entries = false;
            self.follows_gap = false;
            self.is_being_restored &= entry.via == Some(Via::Restore);
        }
        Ok(())
    }

    /// Somebody must stand behind each entry: a signer, an operator, the link, time or a restore.
    fn check_origin(&self, entry: &Entry, event: Event, setting: &Setting<'_>) -> Result<()> {
        match (entry.via, event) {
            (Some(Via::Link), Event::Vetoed) | (None, _) => {}
            (Some(Via::Restore), Event::Revoked | Event::Suspended | Event::Recovered) => {}
            (Some(via), _) => return Err(Error::untrusted(format!("no `{event}` comes by {via}"))),
        }
        let count = entry.transcripts.len();
        let fits = match actions(entry, event).next() {
            Some(Action::Claim) => count >= 1,
            first => count == usize::from(first.is_some()),
        };
        demand!(fits, "has {count} transcripts, which does not fit `{event}`");
        demand!(event != Event::Revoked || entry.cause.is_some(), "gives no cause");
        demand!(
            event != Event::RevocationScheduled || entry.operator.is_some(),
            "names no operator"
        );

        // With no restore, the keyring knows more than the ledger only if a revoked row was put back.
        let was_put_back = (self.follows_gap && event == Event::Revoked)
            || (self.is_revoked() && [None, self.history.revoked].contains(&entry.cause));
        demand!(
            entry.via != Some(Via::Restore) || self.is_being_restored || was_put_back,
            "is put down to a restore, and none has come since this path's last entry"
        );
        demand!(
            !entry.uncertain || setting.restored_at.is_some() || was_put_back,
            "is `uncertain`, in a log that has no restore"
        );
        Ok(())
    }

    /// A path begins once. Only a restore gives it a new row, which has forgotten the old one's nonces.
    fn check_beginning(
        &mut self,
        entry: &Entry,
        event: Event,
        setting: &Setting<'_>,
    ) -> Result<()> {
        let is_known = self.history.condition_hash.is_some();
        if !matches!(event, Event::Enrolled | Event::Recovered) {
            demand!(is_known || self.gaps > 0, "acts on a path that was never enrolled");
            return Ok(());
        }
        if is_known || event == Event::Recovered {
            let is_allowed = self.is_restored || (!is_known && setting.restored_at.is_some());
            demand!(is_allowed, "enrols a path twice");
            self.memory.was_lost = true;
            if self.has_lost_entries {
                // They may have been lifted in the lost entries.
                self.history.suspended_by.clear();
            }
            // The new row cannot tell which vetoes a fast clock had dated, and the restore has made
            // void whatever came before them.
            let clock = setting.clock;
            self.bring_back(setting.restored_at.unwrap_or(entry.time), |arrival| {
                clock.in_doubt || arrival.doubts_ended < clock.doubts_ended
            });
        }
        self.alive_ms = setting.clock.served_ms;
        Ok(())
    }

    /// Gives the condition, unless the custodian has lost it. A restore must then follow.
    fn check_condition(
        &mut self,
        entry: &Entry,
        event: Event,
        shown: Option<Value>,
        setting: &Setting<'_>,
    ) -> Result<Option<Condition>> {
        let signed_for = entry.transcripts.first().map(|first| first.body.condition_hash);
        // The first release let a path whose condition was lost be enrolled under another.
        let starts_afresh = event == Event::Enrolled
            && self.shows_condition == Some(false)
            && signed_for != self.history.condition_hash;
        if starts_afresh {
            self.history = PathHistory::default();
            self.arrivals.clear();
            self.shows_condition = None;
        }
        let shown = shown.and_then(|shown| Condition::from_json(shown).ok());
        let shown_hash = shown.as_ref().map(Condition::hash);
        let enrolled = self.history.condition_hash.or(signed_for).or(shown_hash);
        self.history.condition_hash = enrolled;
        let condition = shown.filter(|_| shown_hash == enrolled);
        demand!(
            *self.shows_condition.get_or_insert(condition.is_some()) == condition.is_some(),
            "its condition, or that of an earlier entry, is missing or not the one that was enrolled"
        );
        if condition.is_none() {
            self.lacked_condition = true;
            self.unexplained_since.get_or_insert((setting.generation, entry.index));
        }
        Ok(condition)
    }

    /// Signature, role and date.
    fn check_transcript(
        &self,
        entry: &Entry,
        transcript: &Transcript,
        action: Action,
        path_id: PathId,
        condition: Option<&Condition>,
        setting: &Setting<'_>,
    ) -> Result<()> {
        let checked = transcript.clone().check_signature();
        let body = &transcript.body;
        if let Some(condition) = condition {
            let expected = Expected {
                path_id,
                condition,
                condition_hash: condition.hash(),
                custodian: setting.identity,
                attachment: None,
                now: entry.judged_at.unwrap_or(entry.time),
            };
            checked
                .verify(action, &expected)
                .map_err(|refusal| Error::untrusted(refusal.detail))?;
        } else {
            let fits = body.action == action
                && body.path_id == path_id
                && Some(body.condition_hash) == self.history.condition_hash
                && body.custodian.is_none_or(|custodian| custodian == setting.identity);
            demand!(
                fits && checked.is_good(),
                "has a transcript that is forged or for another use"
            );
        }
        let is_void = setting.restored_at.is_some_and(|time| body.timestamp <= time + SKEW);
        demand!(
            !is_void || action.only_protects(),
            "uses a transcript that a restore had made void"
        );
        Ok(())
    }

    /// Whether the path's state allowed the act. Says if it is a sign of life.
    fn check_act(
        &mut self,
        entry: &Entry,
        event: Event,
        condition: Option<&Condition>,
        clock: &LogClock,
    ) -> Result<bool> {
        let first = entry.transcripts.first();
        let signer = first.map(|first| first.signer);
        let is_owner = condition.map(|condition| signer == Some(condition.owner));
        let has_expired =
            condition.map(|condition| condition.expires.is_some_and(|end| entry.time >= end));
        let arrival = Arrival { time: entry.time, doubts_ended: clock.doubts_ended };
        if let Some(judged_at) = entry.judged_at {
            // How long a confirmation can be taken back is not in the log, so any earlier doubt counts.
            let is_plausible = clock.earliest_before_doubt.is_some_and(|before_doubt| {
                judged_at + ALLOWED_LEAD_MS / 1000 >= entry.time.min(before_doubt)
            });
            demand!(
                matches!(event, Event::Vetoed | Event::CheckedIn) && is_plausible,
                "judges a transcript by a time that the clock could not have had"
            );
        }
        match event {
            Event::Enrolled => {
                demand!(has_expired != Some(true), "enrols a path that has expired");
            }
            Event::Claimed | Event::Released => {
                demand!(has_expired != Some(true), "grants a claim after the path expired");
                self.check_claim(entry, event, condition, clock.served_ms)?;
            }
            Event::Vetoed | Event::CheckedIn => {
                if is_owner == Some(false) {
                    demand!(
                        !self.history.vetoes_used.contains(&signer),
                        "is a guardian's second veto"
                    );
                }
                let opened = self.history.claim_opened_ms.or(self.unseen_claim_ms);
                let has_claim = unless_lapsed(opened, condition, clock.served_ms).is_some();
                demand!(first.is_some() || has_claim, "is a veto by a link that no open claim had");
                self.unseen_claim_ms = None;
                let last = self.arrivals.entry(None).or_insert(arrival);
                *last = Arrival { time: last.time.max(entry.time), ..arrival };
                let time = entry.judged_at.unwrap_or(entry.time);
                let is_sign_of_life = first.zip(condition).is_some_and(|(veto, condition)| {
                    veto.signer == condition.owner && veto.body.in_date(condition, time)
                });
                if is_sign_of_life {
                    self.alive_ms = clock.served_ms;
                }
                return Ok(is_sign_of_life);
            }
            Event::Suspended | Event::RevocationScheduled => {
                self.unseen_claim_ms = None;
                self.erasure_scheduled |= event == Event::RevocationScheduled;
                self.arrivals.extend(signer.map(|signer| (Some(signer), arrival)));
            }
            Event::Resumed => {
                let since = self.arrivals.get(&signer).zip(first);
                demand!(
                    since.is_none_or(|(since, resume)| resume.body.timestamp >= since.time),
                    "lifts a suspension with a `resume` that is older than it"
                );
                self.erasure_scheduled &= signer.is_some();
            }
            Event::Revoked => {
                let cause = entry.cause;
                demand!(
                    cause != Some(Cause::Expiry) || has_expired != Some(false),
                    "erases a share before it expired"
                );
                demand!(
                    is_owner.is_none_or(|is_owner| is_owner == (cause == Some(Cause::Owner))),
                    "names a cause that its signer is not"
                );
                demand!(
                    cause != Some(Cause::Operator) || self.erasure_scheduled,
                    "is an operator's erasure that was not scheduled"
                );
            }
            _ => {}
        }
        Ok(false)
    }

    /// Owners go by `releases`. It may rise over a restore, and fall only where it says `uncertain`.
    fn check_count(&mut self, entry: &Entry, event: Event) -> Result<()> {
        let released = u64::from(event == Event::Released);
        let expected = self.reported_releases + released;
        let is_new_row = matches!(event, Event::Enrolled | Event::Recovered)
            || (event == Event::Revoked && entry.via == Some(Via::Restore));
        let may_rise = self.is_restored || self.follows_gap || (is_new_row && entry.uncertain);
        let may_fall = self.follows_gap || is_new_row;
        let fits = match entry.releases.cmp(&expected) {
            std::cmp::Ordering::Greater => may_rise,
            std::cmp::Ordering::Less => may_fall,
            std::cmp::Ordering::Equal => true,
        };
        let least = self.history.releases + released;
        demand!(
            fits && (entry.releases >= least || entry.uncertain),
            "says {} releases where the log has {least}",
            entry.releases
        );
        self.reported_releases = entry.releases;
        Ok(())
    }
}

/// What an entry's transcripts must be, in order: none, one, or a claim and any attestations.
fn actions(entry: &Entry, event: Event) -> impl Iterator<Item = Action> {
    let first = match event {
        _ if entry.via.is_some() => None,
        Event::Enrolled => Some(Action::Enrol),
        Event::Claimed | Event::Released => Some(Action::Claim),
        Event::Vetoed => Some(Action::Veto),
        Event::CheckedIn => Some(Action::CheckIn),
        Event::Suspended if entry.operator.is_none() => Some(Action::Suspend),
        Event::Resumed if entry.operator.is_none() => Some(Action::Resume),
        Event::Revoked if matches!(entry.cause, Some(Cause::Owner | Cause::Supervisor)) => {
            Some(Action::Revoke)
        }
        Event::ContactSet => Some(Action::Contact),
        _ => None,
    };
    let attestations = first.filter(|first| *first == Action::Claim).map(|_| Action::Release);
    first.into_iter().chain(attestations.into_iter().cycle())
}
