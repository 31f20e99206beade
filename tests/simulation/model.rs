//! What one custodian may do, judged only from the requests that it got and the replies that it
//! gave.
//!
//! It shares no rule with the custodian. It checks invariant 3, that no share leaves without its
//! condition, and invariant 5, that a good request is served and a protective act holds.

use std::collections::{BTreeMap, BTreeSet};

use ctdap::system::simulated::Request;
use serde_json::Value;

use crate::world::{Invariant, Outcome, ensure};

/// How far a signer's clock may be ahead.
const SKEW: u64 = 300;
/// Among those who have suspended a path, the custodian's own operators.
const OPERATORS: &str = "operators";

/// A custodian's shares, by PathID.
pub type Shares = BTreeMap<String, Share>;

/// All that has been done to one share.
#[derive(Clone, Debug, Default)]
pub struct Share {
    condition: Value,
    /// Served time at the owner's last sign of life.
    alive_at: u64,
    /// Served time at the opening of the last claim that was not closed.
    claimed_at: Option<u64>,
    /// True time.
    vetoed_at: Option<u64>,
    /// Each is a signer and a nonce.
    spent: BTreeSet<(String, String)>,
    pub suspended_by: BTreeSet<String>,
    pub is_erased: bool,
    /// Whether an operator has ever scheduled its erasure.
    pub may_be_erased: bool,
    pub is_lost: bool,
    /// Whether a total loss has brought it back from an erasure.
    pub was_revived: bool,
    pub releases: u64,
    /// `None` if there is no telling.
    pub address: Option<String>,
    /// How often anyone has resumed it, and how often anyone has done anything but claim it.
    pub resumptions: u64,
    pub interventions: u64,
}

/// The moment of a request, and how far its custodian can be held to the rules.
#[derive(Clone, Copy)]
pub struct Moment {
    pub true_time: u64,
    pub own_time: u64,
    pub served: u64,
    pub is_damaged: bool,
    /// It has believed a wrong clock, in one of the ways that the threat model excludes.
    pub is_misled: bool,
}

/// Holds one exchange against the rules, and takes it in.
pub fn observe(
    shares: &mut Shares,
    at: Moment,
    request: &Request,
    status: u16,
    reply: &[u8],
) -> Outcome {
    let reply: Value = serde_json::from_slice(reply).unwrap_or_default();
    let body: Value = serde_json::from_str(&request.body).unwrap_or_default();
    ensure(status < 500 || at.is_damaged, Invariant::Isolation, || {
        format!("{} failed at a sound custodian: {}", request.url, reply["detail"])
    })?;
    let route: Vec<_> = request.url.split('/').skip(3).collect();
    match route[..] {
        ["v1", "paths", id] if status == 201 => {
            let condition = body["condition"].clone();
            shares.insert(id.into(), Share { condition, alive_at: at.served, ..Share::default() });
            Ok(())
        }
        ["v1", "paths", id, action] => match shares.get_mut(id) {
            Some(share) if status < 300 => share.accept(at, action, &body, status, &reply),
            Some(share) => share.refuse(at, action, &body["transcript"], text(&reply["code"])),
            None => Ok(()),
        },
        ["veto", id, _] if status == 200 => {
            shares.entry(id.into()).and_modify(|share| share.veto(at));
            Ok(())
        }
        // No owner or heir sees a change. The auditor judges whether it was allowed.
        ["admin", "v1", "paths", _, "delete-statement"] => Ok(()),
        ["admin", "v1", "paths", id, action] if status == 200 => {
            shares.entry(id.into()).and_modify(|share| share.operate(action));
            Ok(())
        }
        _ => Ok(()),
    }
}

impl Share {
    /// Whether a claim is open and still waits.
    pub fn is_pending(&self, served: u64) -> bool {
        !self.is_erased && self.claimed_at.is_some_and(|at| served < at + self.term("wait"))
    }

    /// What a restore leaves. `archived` is the share in the ledger that is restored, and `known`
    /// the latest that the keyring, the archive or the export knows of it.
    pub fn restore(&mut self, archived: Option<&Self>, known: Option<&Self>) {
        self.claimed_at = None;
        self.is_lost = archived.is_none_or(|archived| archived.is_lost);
        self.address = archived.and_then(|archived| archived.address.clone());
        self.suspended_by.retain(|who| known.is_some_and(|it| it.suspended_by.contains(who)));
        let stays_erased = known.is_some_and(|known| known.is_erased);
        self.was_revived |= self.is_erased && !stays_erased;
        self.is_erased &= stays_erased;
    }

    /// What is left of it when its whole machine is put back to a time at which it was `before`.
    pub fn roll_back(&mut self, before: Option<&Self>) {
        let lost = Self { is_lost: true, condition: self.condition.clone(), ..Self::default() };
        let before = before.cloned().unwrap_or(lost);
        *self = Self {
            was_revived: self.was_revived || (self.is_erased && !before.is_erased),
            // The heir keeps what has left, and the counts only ever grow.
            releases: self.releases,
            resumptions: self.resumptions,
            interventions: self.interventions,
            ..before
        };
    }

    fn accept(
        &mut self,
        at: Moment,
        action: &str,
        body: &Value,
        status: u16,
        reply: &Value,
    ) -> Outcome {
        match action {
            "status" => return self.check_status(at, reply),
            // No share is touched by it. Whether notes lead anywhere is for invariant 7.
            "forward" => return Ok(()),
            "release" => return self.check_release(at, body, status, reply),
            _ => {}
        }
        let transcript = &body["transcript"];
        let signer = text(&transcript["signer"]);
        self.spent.insert(nonce_of(transcript));
        self.interventions += 1;
        match action {
            "veto" | "check-in" => {
                self.veto(at);
                let is_in_date = self.is_in_date(transcript, at.own_time);
                if signer == self.condition["owner"] && (is_in_date || action == "check-in") {
                    self.alive_at = at.served;
                }
            }
            "suspend" => self.suspend(signer),
            "resume" => self.resume(signer),
            "revoke" => self.is_erased = true,
            "contact" => self.address = Some(text(&body["email"]).into()),
            other => unreachable!("{other} is no action"),
        }
        Ok(())
    }

    /// A veto, suspension or revocation is refused only for one of a few causes.
    fn refuse(&self, at: Moment, action: &str, transcript: &Value, code: &str) -> Outcome {
        let has_expired =
            self.condition["expires"].as_u64().is_some_and(|end| end <= at.true_time + SKEW);
        let has_cause = match code {
            _ if !["veto", "suspend", "revoke"].contains(&action) => true,
            "unavailable" => at.is_damaged,
            "unknown-path" => self.is_lost,
            "revoked" => self.is_erased || self.may_be_erased || has_expired || at.is_misled,
            "replayed" => self.spent.contains(&nonce_of(transcript)),
            "veto-used" => transcript["signer"] != self.condition["owner"],
            _ => false,
        };
        ensure(has_cause, Invariant::Isolation, || format!("a good {action} was refused as {code}"))
    }

    fn check_status(&mut self, at: Moment, reply: &Value) -> Outcome {
        let state = text(&reply["state"]);
        let holds = match state {
            "revoked" => true,
            _ if self.is_erased => false,
            "suspended" => true,
            _ if !self.suspended_by.is_empty() => false,
            _ => state == "dormant" || self.claimed_at.is_some(),
        };
        ensure(holds, Invariant::Isolation, || {
            format!("a protective act did not hold: the path is {state}")
        })?;
        self.is_erased |= state == "revoked";
        let is_counted =
            reply["releases"].as_u64() >= Some(self.releases) || reply["uncertain"] == true;
        ensure(is_counted || at.is_misled, Invariant::Verdict, || {
            format!(
                "a holder is certain of {} releases, and made {}",
                reply["releases"], self.releases
            )
        })
    }

    fn check_release(&mut self, at: Moment, body: &Value, status: u16, reply: &Value) -> Outcome {
        let demand = |holds, fault: &str| {
            ensure(holds, Invariant::Condition, || format!("a claim passed {fault}"))
        };
        demand(!self.is_erased, "after an erasure")?;
        demand(self.suspended_by.is_empty(), "during a suspension")?;
        demand(
            self.condition["expires"].as_u64().is_none_or(|end| at.own_time < end),
            "after the expiry",
        )?;
        let is_logged =
            text(&reply["receipt"]["entry"]).contains(text(&body["claim"]["signature"]));
        let life = self.term("wait") + self.term("collect");
        let is_open = self.claimed_at.is_some_and(|opened| at.served < opened + life);
        let attestations = body["attestations"].as_array().cloned().unwrap_or_default();
        if !is_open {
            demand(is_logged, "on the strength of a claim that was closed")?;
            let not_before = self.term("not_before");
            demand(at.true_time >= not_before || at.is_misled, "before its date")?;
            demand(
                at.served >= self.alive_at + self.term("silence"),
                "before the owner was silent",
            )?;
            let good = attestations.iter().filter(|attestation| self.is_good(attestation, at));
            let verifiers: BTreeSet<_> = good.map(|it| text(&it["signer"])).collect();
            demand(verifiers.len() as u64 >= self.term("threshold"), "without good attestations")?;
            self.claimed_at = Some(at.served);
        }
        if is_logged {
            self.spent.extend(attestations.iter().chain([&body["claim"]]).map(nonce_of));
        }
        if status == 200 {
            self.releases += 1;
            demand(!self.is_pending(at.served), "before its wait was over")?;
        }
        Ok(())
    }

    fn is_good(&self, attestation: &Value, at: Moment) -> bool {
        let is_void = attestation["timestamp"].as_u64() <= self.vetoed_at;
        let is_spent = self.spent.contains(&nonce_of(attestation));
        self.condition["verifiers"]
            .as_array()
            .is_some_and(|keys| keys.contains(&attestation["signer"]))
            && self.is_in_date(attestation, at.own_time)
            && (at.is_misled || !(is_void || is_spent))
    }

    fn is_in_date(&self, transcript: &Value, time: u64) -> bool {
        let signed = transcript["timestamp"].as_u64().unwrap_or(0);
        signed <= time + SKEW && time <= signed + self.term("max_age")
    }

    fn operate(&mut self, action: &str) {
        self.interventions += 1;
        self.may_be_erased |= action == "revoke";
        if action == "resume" { self.resume(OPERATORS) } else { self.suspend(OPERATORS) }
    }

    fn veto(&mut self, at: Moment) {
        self.interventions += 1;
        self.claimed_at = None;
        self.vetoed_at = Some(at.true_time);
    }

    fn suspend(&mut self, who: &str) {
        self.claimed_at = None;
        self.suspended_by.insert(who.into());
    }

    fn resume(&mut self, who: &str) {
        self.resumptions += 1;
        self.suspended_by.remove(who);
    }

    /// A number of the condition. One that is left out holds nothing back.
    fn term(&self, name: &str) -> u64 {
        self.condition[name].as_u64().unwrap_or(0)
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn nonce_of(transcript: &Value) -> (String, String) {
    (text(&transcript["signer"]).into(), text(&transcript["nonce"]).into())
}
