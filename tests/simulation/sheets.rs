//! The heir who has nothing but the first sheet and its words. It checks invariant 7: they succeed
//! whenever the owner's last check was content.

use std::fs;

use ctdap::wallet::{Expected, Network, Progress};

use crate::history::{DAY, FIRMS, Mishaps, PathAct, Terms};
use crate::people::{Family, network};
use crate::world::{Invariant, Outcome, Violation, World, ensure};

impl Family {
    /// A check has just been content. The first sheet must then lead to a kit that is served.
    pub fn confirm_first_sheet_leads_on(&self, world: &World) -> Outcome {
        // A computer whose clock is wrong is not the heir's, and an heir can try again.
        let mishaps = world.mishaps.borrow().clone();
        world.begin(&Mishaps::default());
        let sheet = &self.estates[self.first_sheet];
        let mut warnings = Vec::new();
        let mut note = |progress| {
            if let Progress::Warning(warning) = progress {
                warnings.push(warning);
            }
        };
        let found = sheet.kit.follow(&sheet.credential, &self.strangers_network(world), &mut note);
        world.begin(&mishaps);

        let found = found.map(|it| it.map_or(sheet.kit.id(), |followed| followed.kit.id()));
        let in_use = &self.estates[self.current..];
        let is_in_use = found.as_ref().is_ok_and(|id| in_use.iter().any(|it| it.kit.id() == *id));
        let has_wrong_clocks =
            mishaps.clock_error.abs() > 300 || (0..FIRMS).any(|it| world.firm(it).is_misled);
        world.tally.borrow_mut().old_sheets_followed +=
            u64::from(self.first_sheet != self.current && is_in_use);
        ensure(
            (is_in_use && warnings.is_empty()) || has_wrong_clocks,
            Invariant::FirstSheet,
            || format!("a check was content, and the first sheet gives {found:?}, {warnings:?}"),
        )
    }

    /// At the end, the heir must get the key: from the first sheet if a last check is content.
    pub fn inherit(&mut self, world: &World) -> Outcome {
        let has_changed_firm = (0..FIRMS).any(|firm| world.firm(firm).years.moves > 0);
        if self.first_sheet == self.current && !has_changed_firm {
            return self.estate().inherit(world);
        }
        self.mend(world);
        if !self.check(world)? {
            self.put_in_order(world)?;
        }
        let keeps_no_date = (0..FIRMS).any(|firm| world.firm(firm).is_misled);
        if !self.check(world)? || keeps_no_date {
            return self.estate().inherit(world);
        }
        // A firm may close while the heir waits, so they are told to keep the kit that they find.
        let is_any_closing =
            (0..FIRMS).any(|firm| world.firm(firm).years.closes > Some(world.now()));
        let kept = if is_any_closing { self.current } else { self.first_sheet };
        let sheet = self.estates[kept].kit.clone();
        let network = self.strangers_network(world);
        let inherited = self.estate().inherit_from(world, &sheet, &network);
        let inherited =
            inherited.map_err(|broken| Violation { invariant: Invariant::FirstSheet, ..broken })?;
        world.tally.borrow_mut().old_sheets_opened += u64::from(inherited && kept != self.current);
        Ok(())
    }

    /// The owner's last attempt to end a check's alarms, by a replacement with plain terms.
    fn put_in_order(&mut self, world: &World) -> Outcome {
        let terms = Terms {
            factors: vec![(2, (0..FIRMS).collect())],
            attestations: 1,
            wait: DAY,
            collect: 2 * DAY,
            silence: None,
            starts_in: None,
            lasts: None,
        };
        let acts = [PathAct::Forward(terms, true), PathAct::Mend, PathAct::Acknowledge];
        acts.iter().try_for_each(|act| self.act(world, act))
    }

    /// The owner stores the notes that are missing, and gives up on custodians that have closed.
    pub fn mend(&mut self, world: &World) {
        let network = network(world, "owner");
        // It fails if the path's kit is gone.
        let _ = self.wallet.store_notes(&self.name, None, &network, &mut drop);
        let keys = [self.owner.clone()];
        for estate in &mut self.estates[..self.current] {
            let firms = estate.firms();
            let has_closed_holder = firms.iter().any(|firm| world.firm(*firm).years.is_closed);
            if has_closed_holder && estate.shares(world).iter().all(|share| share.is_erased) {
                let forgotten = self.wallet.folder().forget_path(&estate.kit.id(), &keys, &network);
                // The check that named this command has shown them any opening too.
                estate.opening_is_known |= forgotten.is_ok() && estate.is_open(world);
            }
        }
    }

    /// The owner asks for the status with `--moved`, which their computer then remembers.
    pub fn hear_of_move(&self, world: &World, firm: usize) {
        let mut network = network(world, "owner");
        network.moved = vec![(format!("firm-{firm}"), world.firm(firm).years.url())];
        for estate in &self.estates[self.first_sheet..] {
            estate.path().status(&self.owner, &network).unwrap();
        }
    }

    /// The owner does to the heir's sheet what they have just told the wallet that they did.
    pub fn update_sheet(&mut self, world: &World, expected: Expected) {
        let is_new = self.first_sheet != self.current;
        if is_new && matches!(expected, Expected::NewSheet | Expected::NewAddress) {
            self.written_urls.clear();
            self.first_sheet = self.current;
        }
        if expected == Expected::NewAddress {
            let url_of = |firm| (format!("firm-{firm}"), world.firm(firm).years.url());
            self.written_urls = (0..FIRMS).map(url_of).collect();
        }
    }

    /// A computer that has never met a custodian.
    fn strangers_network(&self, world: &World) -> Network {
        let mut network = network(world, "stranger");
        let _ = fs::remove_dir_all(network.memory.as_ref().unwrap());
        network.moved = self.written_urls.clone();
        network
    }
}
