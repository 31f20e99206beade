//! A recipient's trial run: all that can be proved while the owner lives, with no claim.

use serde::Serialize;

use super::changes::Followed;
use super::claim::Claim;
use super::factors::are_enough;
use super::progress::Progress;
use super::report::{HolderReport, Report};
use super::steps::Step;
use crate::Result;
use crate::client::Network;
use crate::protocol::SigningKey;
use crate::protocol::condition::{Condition, DAY};
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::message::State;
use crate::system::{clock, human};

const NOT_YOU: &str = "If that was not your doing, someone else has your words.";

/// Recipients are told to rehearse each year, so a rehearsal looks this far ahead.
const YEAR: u64 = 366 * DAY;

/// What a rehearsal showed. Each list has sentences for the recipient.
#[derive(Default, Serialize)]
pub struct Rehearsal {
    /// What was shown to be in order.
    pub proved: Vec<String>,
    /// What is wrong, and should be taken to the owner.
    pub faults: Vec<String>,
    /// What is no fault today, and can be one by the next yearly rehearsal.
    pub warnings: Vec<String>,
    /// What only a real claim can show.
    pub untested: Vec<String>,
    /// What the recipient would have to do.
    pub steps: Vec<Step>,
    /// Set if all the rest is about a newer kit than the one that was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub followed: Option<Followed>,
    /// What the holders replied, if there are any.
    #[serde(flatten)]
    pub report: Option<Report>,
}

impl Kit {
    /// Rehearses the newest kit that this one leads to. It fails if the credential does not fit,
    /// and asks the holders only for their status.
    pub(crate) fn rehearse(
        &self,
        claim: &Claim,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Rehearsal> {
        let own = self.rehearse_alone(claim, network, progress)?;
        let is_unanimous = own.report.as_ref().is_none_or(Report::is_unanimous);
        if is_unanimous && !own.report.as_ref().is_some_and(|report| report.has_note) {
            return Ok(own);
        }
        // If no newer kit is found, the faults of this one say why.
        let Ok(Some(followed)) = self.follow(&claim.credential, network, progress) else {
            return Ok(own);
        };
        let mut rehearsal = followed.kit.rehearse_alone(claim, network, progress)?;
        rehearsal.check_way_from(&own);
        Ok(Rehearsal { followed: Some(followed), ..rehearsal })
    }

    fn rehearse_alone(
        &self,
        claim: &Claim,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Rehearsal> {
        let mut rehearsal = Rehearsal { steps: self.steps(), ..Rehearsal::default() };
        let Some(path) = self.path() else {
            self.activate(claim, network, progress)?;
            rehearsal.proved.push("Your words open this kit. It needs no custodian.".into());
            return Ok(rehearsal);
        };
        let recipient = self.recipient_key(&claim.credential)?;
        rehearsal.proved.push("Your twelve words fit this kit.".into());
        rehearsal.check_settings(self);
        if rehearsal.check_file(path) {
            progress(Progress::Step("asking the custodians"));
            rehearsal.ask_holders(path, &recipient, network)?;
        }
        rehearsal.check_expiry(path);
        if path.condition.threshold > 0 {
            let doubt = "Whether the verifier is still there, and has their key and path.json. Ask \
                them now and then.";
            rehearsal.untested.push(doubt.into());
        }
        Ok(rehearsal)
    }
}

impl Rehearsal {
    /// Says how sure the way is from the recipient's `own` kit to this newer one.
    fn check_way_from(&mut self, own: &Self) {
        let holders = own.report.iter().flat_map(|report| &report.holders);
        let with_notes: Vec<_> = holders.filter(|holder| holder.note.is_some()).collect();
        let text = "Write the newer kit to a file. From here on, use that in place of kit.json:";
        let command = "ctdap path follow kit.json --out newest-kit.json";
        self.steps.insert(0, Step { text: text.into(), command: Some(command.into()) });
        self.proved.insert(0, "Your own kit leads to this newer one.".into());
        if with_notes.iter().filter(|holder| holder.closes.is_none()).count() < 2 {
            let warning = "One lost custodian could end the way from your own kit to the newer \
                one. Ask the owner for the new sheet, or keep what `ctdap path follow` writes.";
            self.untested.push(warning.into());
        }
        if !with_notes.is_empty() && with_notes.iter().all(|holder| holder.closes.is_some()) {
            let warning = "Every custodian that leads from your own kit to the newer one means to \
                close. Ask the owner for the new sheet.";
            self.warnings.push(warning.into());
        }
    }

    /// Nothing vouches for these settings until the kit opens.
    fn check_settings(&mut self, kit: &Kit) {
        if kit.needs_passphrase() {
            let doubt = "Your passphrase. It can be tried only with the custodians' shares, so \
                compare it with the owner's, letter by letter.";
            self.untested.push(doubt.into());
        }
        if kit.profile().is_none() {
            let fault = "The kit's `argon2` numbers are not any that ctdap writes. If they were \
                changed, it will not open.";
            self.faults.push(fault.into());
        }
        let coins = "Whether there are any coins. Have the owner find the sheet's addresses in the \
            wallet that has them: a path can lead to one that is new and empty.";
        self.untested.push(coins.into());
        let doubt = "The opening itself, which takes the shares. Never edit the kit: its `holds`, \
            `passphrase` and `argon2` are checked only then.";
        self.untested.push(doubt.into());
    }

    /// Whether the file's list of holders can be believed.
    fn check_file(&mut self, path: &PathInfo) -> bool {
        if path.is_abridged() {
            self.proved.push("The lines are typed without a mistake.".into());
            let doubt = "The sheet's QR code. Scan it, and rehearse with that text too: a verifier \
                who has no path.json can sign from it, and not from the lines.";
            self.untested.push(doubt.into());
            return true;
        }
        let signature = path.check_signature();
        let is_signed = signature.is_ok();
        match signature.and_then(|()| path.details()) {
            Ok(_) => self.proved.push("The owner has signed its terms and custodians.".into()),
            Err(error) => self.faults.push(format!("The kit is damaged: {error}.")),
        }
        is_signed
    }

    fn ask_holders(&mut self, path: &PathInfo, key: &SigningKey, network: &Network) -> Result<()> {
        let asked_at = clock::now();
        let report = path.status(key, network)?;
        for holder in &report.holders {
            match fault_of(holder) {
                Some(fault) => self.faults.push(format!("{} {fault}.", holder.holder)),
                None => self.proved.push(format!("{} still holds its share.", holder.holder)),
            }
            if let Some(closes) = holder.closes.map(human::date) {
                self.warnings.push(format!("{} means to close on {closes}.", holder.holder));
            }
        }
        let is_sound = |holder: &HolderReport| fault_of(holder).is_none();
        if !are_enough(path, &report.holders, is_sound) {
            self.faults
                .push("Too few custodians are in order: the kit would NOT open here today.".into());
        } else if !report.holders.iter().all(is_sound) {
            self.faults.push("The other custodians are enough, for now.".into());
        }
        // The recipient may not know of these, if someone else has their words.
        if report.holders.iter().any(|holder| holder.releases > 0) {
            self.faults.push(format!("Shares of this kit have been released before. {NOT_YOU}"));
        } else if let Some(restored) = report.holders.iter().find(|holder| holder.uncertain) {
            self.faults.push(format!(
                "{} was restored from a backup, and cannot rule out that it has released its \
                 share.",
                restored.holder
            ));
        }
        if report.holders.iter().any(has_open_claim) {
            let advice = report.outlook.as_ref().and_then(|it| it.advice(asked_at, clock::now()));
            let advice = advice.map(|advice| format!("\n{advice}")).unwrap_or_default();
            self.faults
                .push(format!("A claim was made before this, and is open. {NOT_YOU}{advice}"));
        }
        self.report = Some(report);
        Ok(())
    }

    /// A path that will expire before a claim could be granted is as good as gone.
    fn check_expiry(&mut self, path: &PathInfo) {
        let condition = &path.condition;
        let Some(expires) = condition.expires else { return };
        let holders = self.report.iter().flat_map(|report| &report.holders);
        let silent_in = holders.clone().filter_map(|holder| holder.silent_in).max();
        let earliest = condition.earliest_release(clock::now() + silent_in.unwrap_or(0));
        if earliest >= expires && !holders.clone().any(has_open_claim) {
            self.faults.push(format!(
                "The path ends at {}, before a claim could be granted.",
                human::instant(expires)
            ));
        }
        if earliest < expires {
            self.warnings.extend(expiry_warning(condition, expires));
        }
    }
}

/// What to say if an owner who lives until the next rehearsal would leave no time for a claim.
fn expiry_warning(condition: &Condition, expires: u64) -> Option<String> {
    let next_rehearsal = clock::now() + YEAR;
    let silence = condition.silence.unwrap_or(0);
    if condition.earliest_release(next_rehearsal + silence) < expires {
        return None;
    }
    let last_claim = expires.saturating_sub(condition.wait);
    if silence == 0 {
        return Some(format!(
            "The time to claim runs out within a year. A claim must come well before {}.",
            human::instant(last_claim)
        ));
    }
    Some(format!(
        "A claim must come well before {}, and only once the owner has been silent for {}. So a \
         sign of life after {} leaves no time for a new claim.",
        human::instant(last_claim),
        human::duration(silence),
        human::instant(last_claim.saturating_sub(silence))
    ))
}

fn has_open_claim(holder: &HolderReport) -> bool {
    matches!(holder.state, Some(State::Pending | State::Active))
}

/// Why this holder cannot be counted on, in words that go on from its name.
fn fault_of(holder: &HolderReport) -> Option<String> {
    if let Some(left) = holder.erased_in {
        return Some(format!("is going to erase its share in {}", human::time_at_least(left)));
    }
    match holder.state {
        None => Some(holder.error.clone().unwrap_or_default()),
        Some(State::Revoked) => {
            Some("has erased its share: this kit was revoked or replaced, or has expired".into())
        }
        Some(State::Suspended) => Some("holds its share, but the path is suspended there".into()),
        Some(State::Dormant | State::Pending | State::Active) => None,
    }
}
