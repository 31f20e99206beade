//! One path as it really stands, with all that the wallet has promised about it. It checks
//! invariant 1: the greedy heir never has the key on other terms than a verdict stated.

use std::collections::BTreeSet;

use ctdap::wallet::{
    Barrier, Credential, HolderReport, Kit, Outlook, PathInfo, Standing, Transcript,
};

use crate::firm::Firm;
use crate::model::Share;
use crate::world::{Invariant, Outcome, World, ensure};

/// One kit. A replacement makes another, and the heir keeps both.
pub struct Estate {
    pub kit: Kit,
    pub credential: Credential,
    pub public_key: Option<String>,
    /// Every one that was ever signed, in order.
    pub attestations: Vec<Transcript>,
    pub old_veto: Transcript,
    /// Where the owner last asked for notices to go.
    pub address: String,
    pub appointment: Option<Appointment>,
    /// Whether the owner has acknowledged that the heir has the key.
    pub opening_is_known: bool,
    pub expiry_is_known: bool,
    pub promises: Vec<Promise>,
}

/// When the heir was told to come back, in true time.
#[derive(Clone, Copy)]
pub struct Appointment {
    pub from: u64,
    pub before: u64,
    pub disturbances: u64,
}

/// A verdict that somebody was given.
pub struct Promise {
    standing: Standing,
    given_at: u64,
    resumptions: u64,
    total_losses: u64,
}

impl Estate {
    pub fn path(&self) -> &PathInfo {
        self.kit.path().unwrap()
    }

    /// The custodians' numbers, in the kit's order.
    pub fn firms(&self) -> Vec<usize> {
        self.path().holders().map(|holder| Firm::number_in(&holder.url)).collect()
    }

    pub fn shares(&self, world: &World) -> Vec<Share> {
        let id = self.kit.id();
        self.firms().into_iter().map(|firm| world.share(firm, &id)).collect()
    }

    /// Whether the shares that pass `test` make up every factor.
    pub fn are_enough(&self, world: &World, test: impl Fn(usize, &Share) -> bool) -> bool {
        let id = self.kit.id();
        self.path().factors.iter().all(|factor| {
            let firms = factor.holders.iter().map(|holder| Firm::number_in(&holder.url));
            firms.filter(|firm| test(*firm, &world.share(*firm, &id))).count() >= factor.threshold
        })
    }

    /// The greedy heir is given every share that ever left, even in a reply that was lost.
    pub fn is_open(&self, world: &World) -> bool {
        self.are_enough(world, |_, share| share.releases > 0)
    }

    pub fn has_misled_holder(&self, world: &World) -> bool {
        self.firms().into_iter().any(|firm| world.firm(firm).is_excused())
    }

    /// It grows with everything that may excuse a broken appointment.
    pub fn disturbances(&self, world: &World) -> u64 {
        let at_firms: u64 = self.firms().into_iter().map(|firm| world.firm(firm).incidents).sum();
        at_firms + self.shares(world).iter().map(|share| share.interventions).sum::<u64>()
    }

    /// Takes a verdict at its word.
    pub fn rely_on(
        &mut self,
        world: &World,
        outlook: &Outlook,
        holders: &[HolderReport],
    ) -> Outcome {
        let standing = outlook.standing.clone();
        ensure(standing != Standing::Opened || self.is_open(world), Invariant::Verdict, || {
            "the verdict is that it was opened, and too few shares have left".into()
        })?;
        // The threat model excludes a total loss that the wallet has not heard of.
        let has_answered = |place: usize| holders.get(place).is_some_and(|it| it.error.is_none());
        let shares = self.shares(world);
        if shares.iter().enumerate().all(|(place, share)| !share.was_revived || has_answered(place))
        {
            self.promises.push(Promise {
                standing,
                given_at: world.now(),
                resumptions: self.resumptions(world),
                total_losses: self.total_losses(world),
            });
        }
        Ok(())
    }

    /// Once the heir has enough shares, each promise must have run out by its own terms.
    pub fn check_promises(&mut self, world: &World) -> Outcome {
        if !self.is_open(world) {
            return Ok(());
        }
        for promise in std::mem::take(&mut self.promises) {
            ensure(
                self.is_excused(world, &promise) || self.has_run_out(world, &promise),
                Invariant::Verdict,
                || {
                    let later = world.now() - promise.given_at;
                    format!(
                        "the heir has the key {later} s after the verdict {:?}",
                        promise.standing
                    )
                },
            )?;
        }
        Ok(())
    }

    /// A total loss forgets erasures and suspensions. A custodian that has believed a wrong clock
    /// keeps no date, and after a total loss may be wrongly certain of its count.
    fn is_excused(&self, world: &World, promise: &Promise) -> bool {
        let total_losses = self.total_losses(world);
        let needs_no_clock = promise.standing == Standing::Ended && total_losses == 0;
        total_losses > promise.total_losses || (self.has_misled_holder(world) && !needs_no_clock)
    }

    fn has_run_out(&self, world: &World, promise: &Promise) -> bool {
        let has_passed = |seconds: &u64| world.now() >= promise.given_at + seconds;
        let has_fallen = |barrier: &Barrier| match *barrier {
            Barrier::Resumption => self.resumptions(world) > promise.resumptions,
            Barrier::Attestation { dated_after } => {
                let later = self.attestations.iter().filter(|it| it.body.timestamp > dated_after);
                let verifiers: BTreeSet<_> = later.map(|attestation| attestation.signer).collect();
                verifiers.len() as u64 >= self.path().condition.threshold.max(1)
            }
            Barrier::NewClaim { wait } => has_passed(&wait.max(1)),
            Barrier::Silence => has_passed(&1),
            other => panic!("{other:?} must join the simulator"),
        };
        match &promise.standing {
            Standing::Ended => false,
            Standing::Stopped { until, opens_in, .. } => {
                !until.is_empty() && has_passed(opens_in) && until.iter().all(has_fallen)
            }
            Standing::CouldOpen { opens_in, .. } | Standing::Unknown { opens_in, .. } => {
                has_passed(opens_in)
            }
            Standing::Opened => true,
            other => panic!("{other:?} must join the simulator"),
        }
    }

    fn resumptions(&self, world: &World) -> u64 {
        self.shares(world).iter().map(|share| share.resumptions).sum()
    }

    fn total_losses(&self, world: &World) -> u64 {
        self.firms().into_iter().map(|firm| world.firm(firm).total_losses).sum()
    }
}
