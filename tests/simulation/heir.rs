//! The heir. As an honest one it checks invariant 2: doing as we say, when we say, opens a path
//! whose condition holds. As a greedy one it tries whatever it has.

use ctdap::protocol::transcript::Draft;
use ctdap::protocol::transport::ReplyKey;
use ctdap::protocol::{Action, Nonce, Transcript};
use ctdap::system::rng;
use ctdap::system::simulated::Request;
use ctdap::wallet::{Activation, Attempt, Claim, Collection, Kit, Network};
use serde_json::json;

use crate::estate::{Appointment, Estate};
use crate::history::{Mishaps, VERIFIERS};
use crate::people::network;
use crate::plan::key;
use crate::world::{Invariant, Outcome, Violation, World, ensure};

/// Of the newest attestations, so many are tried.
const ATTESTATIONS_TRIED: usize = 4;
/// Enough to claim, be told to claim again, claim, and collect, with some to spare.
const MOST_VISITS: usize = 7;

impl Estate {
    pub fn attest(&mut self, verifiers: usize) {
        for number in (0..verifiers).filter(|_| self.kit.path().unwrap().condition.threshold > 0) {
            let verifier = key(&format!("verifier {number}"));
            self.attestations
                .push(self.kit.path().unwrap().sign(Action::Release, &verifier, None).unwrap());
        }
    }

    /// Runs `activate`, and notes when it says to come back.
    pub fn activate(&mut self, world: &World) -> Outcome<ctdap::Result<Activation>> {
        self.activate_from(world, &self.kit.clone(), &network(world, "heir"))
    }

    /// The same with a `sheet` that is to lead to this kit.
    fn activate_from(
        &mut self,
        world: &World,
        sheet: &Kit,
        network: &Network,
    ) -> Outcome<ctdap::Result<Activation>> {
        let mut claim = Claim::from(self.credential.clone());
        claim.attestations = self.newest_attestations();
        let attempt = sheet.attempt(&claim, network, &mut drop);
        let Attempt { activation, outlook, followed, .. } = match attempt {
            Ok(attempt) => attempt,
            Err(error) => return Ok(Err(error)),
        };
        self.appointment = None;
        let is_about_this_kit = followed.as_ref().map_or(sheet, |it| &it.kit) == &self.kit;
        if let Some(Collection::Later { ready_in, closes_in: Some(closes_in), .. }) =
            outlook.filter(|_| is_about_this_kit).map(|it| it.collection)
        {
            let is_clock_right = world.mishaps.borrow().clock_error.abs() < 300;
            self.appointment = is_clock_right.then(|| Appointment {
                from: world.now() + ready_in,
                before: world.now() + closes_in,
                disturbances: self.disturbances(world),
            });
        }
        if let Activation::Opened(secret) = &activation {
            let is_right = secret.key().unwrap().public_key() == self.public_key;
            ensure(is_right, Invariant::Heir, || "the kit gave another key".into())?;
        }
        Ok(Ok(activation))
    }

    /// Comes back at `hundredths` of the way from the first second that it was told to the last.
    pub fn keep_appointment(&mut self, world: &World, hundredths: u64) -> Outcome {
        let Some(Appointment { from, before, disturbances }) = self.appointment else {
            return Ok(());
        };
        let moment = from + (before - 1 - from) * hundredths / 100;
        let Some(delay) = moment.checked_sub(world.now()) else { return Ok(()) };
        world.pass(delay);
        world.begin(&Mishaps::default());
        let outcome = self.activate(world)?;
        let is_excused = disturbances != self.disturbances(world)
            || self.has_misled_holder(world)
            || self.firms().into_iter().any(|firm| world.firm(firm).is_damaged);
        ensure(is_excused || matches!(outcome, Ok(Activation::Opened(_))), Invariant::Heir, || {
            format!("the heir came when it was told to, and got {outcome:?}")
        })
    }

    /// At the end, with every custodian sound and nobody in the way, it must get the key.
    pub fn inherit(&mut self, world: &World) -> Outcome {
        let can_release = |firm, share: &crate::model::Share| {
            let firm = world.firm(firm);
            // Of a firm that has changed, only a check that was content promises anything.
            !firm.is_excused()
                && !firm.years.is_leaving()
                && firm.years.moves == 0
                && !share.is_erased
                && !share.may_be_erased
                && !share.is_lost
        };
        if !self.are_enough(world, can_release) {
            return Ok(());
        }
        self.inherit_from(world, &self.kit.clone(), &network(world, "heir")).map(drop)
    }

    /// Comes with `sheet` as often as it is told to. It fails unless it gets the key or the path
    /// expires first, and says whether it got the key.
    pub fn inherit_from(&mut self, world: &World, sheet: &Kit, network: &Network) -> Outcome<bool> {
        let condition = self.path().condition.clone();
        let until_its_date = condition.not_before.unwrap_or(0).saturating_sub(world.now());
        world.pass(until_its_date.max(condition.silence.unwrap_or(0)));
        let mut last = String::new();
        for _ in 0..MOST_VISITS {
            self.attest(VERIFIERS);
            let delay = match self.activate_from(world, sheet, network)? {
                Ok(Activation::Opened(_)) => return Ok(true),
                Ok(Activation::Waiting { ready_in }) => ready_in,
                Err(error) => {
                    last = error.to_string();
                    match self.collection(network) {
                        Collection::ClaimAgain { after, .. } => after,
                        _ if condition.expires.is_some_and(|end| end <= world.now()) => {
                            return Ok(false);
                        }
                        Collection::TooLate => return Ok(false),
                        _ => break,
                    }
                }
            };
            world.pass(delay);
        }
        Err(Violation {
            invariant: Invariant::Heir,
            detail: format!("the heir never got the key: {last}"),
        })
    }

    /// Claims at every holder, with a clock set to suit it, and with each choice of attestations.
    pub fn grab(&self, world: &World) {
        let mut offers = vec![Vec::new()];
        let newest = self.newest_attestations();
        for (place, first) in newest.iter().enumerate() {
            match self.path().condition.threshold {
                1 => offers.push(vec![first.clone()]),
                _ => {
                    let others = newest[place + 1..].iter().filter(|it| it.signer != first.signer);
                    offers.extend(others.map(|second| vec![first.clone(), second.clone()]));
                }
            }
        }
        let unreachable = world.mishaps.borrow().unreachable.clone();
        for firm in self.firms().into_iter().filter(|firm| !unreachable.contains(firm)) {
            for offer in &offers {
                let request = self.claim_request(world, firm, Nonce::random(&mut rng()), offer);
                let reply = world.firm(firm).serve(world, &[request]).pop();
                // Other attestations help only against these two.
                if !reply.is_some_and(|(status, _)| matches!(status, 403 | 409)) {
                    break;
                }
            }
        }
    }

    pub fn claim_request(
        &self,
        world: &World,
        firm: usize,
        nonce: Nonce,
        attestations: &[Transcript],
    ) -> Request {
        let firm = world.firm(firm);
        let path = self.path();
        let draft = Draft::new(
            Action::Claim,
            path.path_id,
            path.condition.hash(),
            firm.own_time(world),
            &mut rng(),
        );
        let claim = Draft { nonce, ..draft }
            .to(firm.identity)
            .attaching(Some(ReplyKey::new(&[7; 32]).public()))
            .sign(&self.kit.recipient_key(&self.credential).unwrap());
        let body = json!({"claim": claim, "attestations": attestations});
        firm.request(&format!("/v1/paths/{}/release", path.id()), &body)
    }

    fn newest_attestations(&self) -> Vec<Transcript> {
        self.attestations.iter().rev().take(ATTESTATIONS_TRIED).cloned().collect()
    }

    /// What `ctdap status` tells the heir.
    fn collection(&self, network: &Network) -> Collection {
        let recipient = self.kit.recipient_key(&self.credential).unwrap();
        self.path().status(&recipient, network).unwrap().outlook.unwrap().collection
    }
}
