//! What stands in for the outside: true time and each machine's clock, randomness, and the network.

use std::cell::{Cell, RefCell, RefMut};
use std::path::PathBuf;

use ctdap::protocol::card::Pin;
use ctdap::system::clock::Reading;
use ctdap::system::simulated::{Request, Surroundings};
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};
use tokio::runtime::Runtime;

use crate::changes;
use crate::firm::Firm;
use crate::history::Mishaps;
use crate::model::Share;

const START: u64 = 1_900_000_000;

/// What must hold. `docs/simulator.md` has them in this order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Invariant {
    Verdict,
    Heir,
    Condition,
    Records,
    Isolation,
    Erasure,
    FirstSheet,
    Rollback,
    /// Something panicked, in the product or here.
    NoPanic,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Violation {
    pub invariant: Invariant,
    pub detail: String,
}

pub type Outcome<T = ()> = Result<T, Violation>;

pub fn ensure(holds: bool, invariant: Invariant, detail: impl FnOnce() -> String) -> Outcome {
    if holds { Ok(()) } else { Err(Violation { invariant, detail: detail() }) }
}

/// How often the rarer promises were put to the test, so that a run shows that it has reached them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub old_sheets_followed: u64,
    pub old_sheets_opened: u64,
    pub rollbacks_caught: u64,
}

pub struct World {
    pub tally: RefCell<Tally>,
    pub firms: RefCell<Vec<Firm>>,
    /// Of the step in hand.
    pub mishaps: RefCell<Mishaps>,
    /// The first that the network saw. It cannot be returned through the product's client.
    violation: RefCell<Option<Violation>>,
    true_time: Cell<u64>,
    /// Of the machine that is acting.
    clock_error: Cell<i64>,
    random: RefCell<ChaCha8Rng>,
    runtime: Runtime,
    folder: tempfile::TempDir,
}

impl World {
    pub fn new(seed: u64) -> Self {
        // No power is cut here, so syncs to a real disk would only cost time.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        Self {
            tally: RefCell::default(),
            firms: RefCell::default(),
            mishaps: RefCell::default(),
            violation: RefCell::default(),
            true_time: Cell::new(START),
            clock_error: Cell::new(0),
            random: RefCell::new(ChaCha8Rng::seed_from_u64(seed)),
            runtime: tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap(),
            folder,
        }
    }

    pub fn now(&self) -> u64 {
        self.true_time.get()
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn firm(&self, number: usize) -> RefMut<'_, Firm> {
        RefMut::map(self.firms.borrow_mut(), |firms| &mut firms[number])
    }

    /// What the model knows of a path at one custodian.
    pub fn share(&self, firm: usize, path_id: &str) -> Share {
        self.firm(firm).shares.get(path_id).cloned().unwrap_or_default()
    }

    /// Begins a step of a person's.
    pub fn begin(&self, mishaps: &Mishaps) {
        self.clock_error.set(mishaps.clock_error);
        self.mishaps.replace(mishaps.clone());
    }

    pub fn reseed(&self, salt: u64) {
        self.random.replace(ChaCha8Rng::seed_from_u64(salt));
    }

    pub fn pass(&self, seconds: u64) {
        self.true_time.set(self.now() + seconds);
        for firm in self.firms.borrow_mut().iter_mut() {
            firm.live_through(self, seconds);
        }
        if seconds > 1 {
            self.report(changes::watch_peers(self));
        }
    }

    /// Runs `work` on a machine whose clock is wrong by `clock_error`.
    pub fn run<T>(&self, clock_error: i64, work: impl Future<Output = T>) -> T {
        self.run_with(clock_error, |runtime| runtime.block_on(work))
    }

    /// The same for work that calls other machines, and so must not be inside the runtime.
    pub fn run_with<T>(&self, clock_error: i64, work: impl FnOnce(&Runtime) -> T) -> T {
        let own = self.clock_error.replace(clock_error);
        let outcome = work(&self.runtime);
        self.clock_error.set(own);
        outcome
    }

    pub fn report(&self, outcome: Outcome) {
        if let Err(violation) = outcome {
            self.violation.borrow_mut().get_or_insert(violation);
        }
    }

    pub fn reported(&self) -> Outcome {
        self.violation.take().map_or(Ok(()), Err)
    }
}

impl Surroundings for World {
    fn clock(&self) -> Reading {
        let wall = self.now().saturating_add_signed(self.clock_error.get());
        Reading { wall, monotonic_ms: (self.now() - START) * 1000 }
    }

    fn fill(&self, bytes: &mut [u8]) {
        self.random.borrow_mut().fill_bytes(bytes);
    }

    fn connect(&self, url: &str) -> Option<Pin> {
        let number = Firm::number_in(url);
        let firm = self.firm(number);
        let is_cut_off = self.mishaps.borrow().unreachable.contains(&number);
        firm.pin().filter(|_| firm.years.answers_at(url) && !is_cut_off)
    }

    fn exchange(&self, request: Request) -> Option<(u16, Vec<u8>)> {
        let number = Firm::number_in(&request.url);
        let reply = self.firm(number).serve(self, &[request]).pop();
        reply.filter(|_| !self.mishaps.borrow().replies_lost.contains(&number))
    }
}
