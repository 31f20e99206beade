//! What happens in one run, as plain data that a seed decides.
//!
//! A step names paths and custodians by number and makes sense in any state, so a history still
//! runs when steps are taken out of it.

mod decades;

use std::fmt;

use ctdap::protocol::Action;
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

pub const HOUR: u64 = 3600;
pub const DAY: u64 = 86_400;
pub const FIRMS: usize = 3;
pub const OWNERS: usize = 2;
pub const PATHS: usize = 3;
pub const VERIFIERS: usize = 2;
const STEPS: usize = 70;
/// Earlier seeds have none of the changes that take decades, so each keeps the history by which it
/// was chosen as a fixed seed.
const FIRST_SEED_WITH_DECADES: u64 = 1000;

/// The paths that are made at the start, and all that follows.
#[derive(Clone, Debug)]
pub struct History {
    pub seed: u64,
    /// Whether the custodians watch each other.
    pub has_peers: bool,
    pub paths: Vec<Terms>,
    pub steps: Vec<Step>,
}

/// A path's plan. Times are in seconds.
#[derive(Clone, Debug)]
pub struct Terms {
    /// Each is a threshold, and the custodians that hold it.
    pub factors: Vec<(usize, Vec<usize>)>,
    pub attestations: usize,
    pub wait: u64,
    pub collect: u64,
    pub silence: Option<u64>,
    pub starts_in: Option<u64>,
    /// From the first moment at which it could open.
    pub lasts: Option<u64>,
}

/// One act, with what goes wrong around it.
#[derive(Clone, Debug)]
pub struct Step {
    pub act: Act,
    pub mishaps: Mishaps,
    /// Seeds the step's randomness, so that taking out other steps leaves it as it was.
    pub salt: u64,
}

/// What goes wrong for the person who acts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mishaps {
    pub unreachable: Vec<usize>,
    /// These custodians do as they are asked, and their replies are lost.
    pub replies_lost: Vec<usize>,
    /// Of that person's own computer, in seconds.
    pub clock_error: i64,
}

#[derive(Clone, Debug)]
pub enum Act {
    Pass(u64),
    OnPath(usize, PathAct),
    AtFirm(usize, FirmAct),
    Change(usize, FirmChange),
}

#[derive(Clone, Debug)]
pub enum PathAct {
    /// So many verifiers sign.
    Attest(usize),
    Activate,
    /// The same while this custodian is out of reach, so that claims open on different days.
    ActivateWithout {
        firm: usize,
    },
    /// Time passes until the path has just this long to spare beyond its wait, if it expires.
    NearExpiry(u64),
    /// The heir comes back at this many hundredths of the way through the time that it was told.
    Return(u64),
    /// The greedy heir tries every attestation that it has, at every holder.
    Grab,
    /// The owner's, or for `suspend` and `resume` the supervisor's.
    Send(Action),
    GuardianVetoes,
    /// Somebody sends the veto that the owner signed on the first day.
    SendOldVeto,
    PressLink {
        firm: usize,
    },
    ChangeAddress,
    Check,
    Acknowledge,
    Replace(Terms),
    /// The same with the recipient's old words. With `true`, the old path is abandoned if need be.
    Forward(Terms, bool),
    /// The owner stores the notes that are missing, and gives up on custodians that have closed.
    Mend,
    /// The owner learns where this custodian now is, and says so to their own computer.
    HearOfMove {
        firm: usize,
    },
    LoseFolder,
    Operator {
        firm: usize,
        action: Action,
    },
    /// The owner's veto shares a batch with a neighbour's requests, whose nonces are one of three.
    VetoInCrowd {
        firm: usize,
        neighbour: usize,
        requests: Vec<(Action, u8)>,
    },
}

#[derive(Clone, Debug)]
pub enum FirmAct {
    Stop,
    Kill,
    Start,
    /// Sets its clock wrong by so many seconds.
    Jump(i64),
    SetClockRightAndConfirm,
    ConfirmClockAsItIs,
    BackUp,
    /// Asks to delete the statement of every path, revoked or not.
    DeleteStatements,
    Export,
    Restore(Loss),
    /// The number picks the row and the byte.
    Damage(Part, usize),
    Mend,
    RotateTls,
    RotateCredential,
    RotateMasterKey,
    SwitchMail,
}

/// What happens to a firm over the decades.
#[derive(Clone, Copy, Debug)]
pub enum FirmChange {
    /// It takes a new URL. The old one leads to it until it is dropped.
    Move,
    DropOldUrls,
    Announce,
    /// It says that it closes in so many seconds, and then does.
    GiveNotice(u64),
    /// It stops for good, with no notice.
    Vanish,
    /// Its whole machine is copied, keyring and all.
    Snapshot,
    /// That copy is put back, and nobody tells the daemon.
    RollBack,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    /// The ledger in place is accepted.
    Nothing,
    Ledger,
    Everything {
        replay: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    /// A table and its column.
    Ledger(&'static str, &'static str),
    OneMirror,
}

impl History {
    pub fn of(seed: u64) -> Self {
        let mut dice = Dice(ChaCha8Rng::seed_from_u64(seed));
        let paths = (0..PATHS).map(|_| dice.terms()).collect();
        // Each run leaves out some kinds of episode, so that the rest meet more often.
        let mut episodes = EPISODES.to_vec();
        let has_decades = seed >= FIRST_SEED_WITH_DECADES && dice.below(4) > 0;
        let has_peers = has_decades && dice.below(3) > 0;
        if has_decades {
            episodes.extend(decades::EPISODES);
        }
        episodes.retain(|(weight, _)| *weight >= 4 || dice.below(5) < 3);
        let mut acts = Vec::new();
        let mut path = 0;
        let mut firm = 0;
        while acts.len() < STEPS {
            // Faults take several things at one place, so the place changes only now and then.
            if dice.below(4) == 0 {
                path = dice.below(PATHS);
                firm = dice.below(FIRMS);
            }
            let weighted: Vec<_> =
                episodes.iter().flat_map(|(weight, episode)| vec![*episode; *weight]).collect();
            acts.extend(dice.pick(&weighted)(&mut Place { dice: &mut dice, path, firm }));
        }
        let calm = dice.pick(&[10, 20, 60]);
        let steps = acts.into_iter().map(|act| dice.step(act, calm)).collect();
        Self { seed, has_peers, paths, steps }
    }
}

/// Where an episode happens.
struct Place<'a> {
    dice: &'a mut Dice,
    path: usize,
    firm: usize,
}

/// A few acts that tend to come together.
type Episode = fn(&mut Place<'_>) -> Vec<Act>;

/// Each with its weight.
const EPISODES: &[(usize, Episode)] = &[
    (6, |at| vec![at.pass()]),
    (5, |at| vec![at.attest(), at.path(PathAct::Activate)]),
    (4, |at| vec![at.path(PathAct::Grab)]),
    (4, |at| vec![at.path(PathAct::Check)]),
    (4, |at| vec![at.send(&[Action::Veto, Action::CheckIn]), at.path(PathAct::Grab)]),
    (3, |at| vec![at.attest(), at.pass()]),
    (3, |at| vec![at.path(PathAct::Activate), at.come_back()]),
    (3, |at| {
        vec![
            at.attest(),
            at.path(PathAct::Activate),
            at.pass(),
            at.path(PathAct::Activate),
            at.come_back(),
        ]
    }),
    (3, |at| vec![at.path(PathAct::Grab), at.pass(), at.path(PathAct::Grab)]),
    (4, |at| {
        vec![at.attest(), at.path(PathAct::Activate), at.come_back(), at.path(PathAct::Check)]
    }),
    (2, |at| {
        let first = at.path(PathAct::ActivateWithout { firm: at.firm });
        vec![at.attest(), first, at.pass_briefly(), at.path(PathAct::Activate), at.come_back()]
    }),
    (2, |at| {
        let near = at.near_expiry();
        vec![near, at.path(PathAct::Check), at.attest(), at.path(PathAct::Activate), at.come_back()]
    }),
    (2, |at| vec![at.send(&[Action::Suspend, Action::Resume])]),
    (2, |at| vec![at.send(&[Action::Revoke]), at.path(PathAct::Check), at.path(PathAct::Grab)]),
    (1, |at| vec![at.path(PathAct::GuardianVetoes), at.path(PathAct::Grab)]),
    (1, |at| vec![at.path(PathAct::SendOldVeto), at.path(PathAct::Grab)]),
    (1, |at| vec![at.path(PathAct::PressLink { firm: at.firm })]),
    (2, |at| vec![at.path(PathAct::ChangeAddress)]),
    (2, |at| vec![at.path(PathAct::Acknowledge), at.path(PathAct::Check)]),
    (2, |at| vec![at.replace()]),
    (1, |at| vec![at.path(PathAct::LoseFolder)]),
    (1, |at| vec![at.operate()]),
    (2, |at| vec![at.crowd()]),
    (2, |at| {
        vec![at.firm_does(&[FirmAct::Stop, FirmAct::Kill]), at.pass(), at.firm(FirmAct::Start)]
    }),
    (1, |at| vec![at.firm_does(&[FirmAct::Stop, FirmAct::Kill, FirmAct::Start, FirmAct::Start])]),
    (3, |at| {
        vec![
            at.jump(),
            at.send(&[Action::Veto, Action::Suspend]),
            at.firm(FirmAct::SetClockRightAndConfirm),
            at.path(PathAct::Grab),
        ]
    }),
    (1, |at| vec![at.jump()]),
    (2, |at| vec![at.firm(FirmAct::SetClockRightAndConfirm)]),
    (1, |at| vec![at.firm(FirmAct::ConfirmClockAsItIs)]),
    (2, |at| vec![at.firm_does(&[FirmAct::BackUp, FirmAct::DeleteStatements, FirmAct::Export])]),
    (3, |at| vec![at.restore(), at.pass(), at.path(PathAct::Check)]),
    (2, |at| vec![at.damage(), at.firm_does(&[FirmAct::BackUp, FirmAct::Mend])]),
    (1, |at| {
        vec![at.firm_does(&[
            FirmAct::RotateTls,
            FirmAct::RotateCredential,
            FirmAct::RotateMasterKey,
        ])]
    }),
    (1, |at| vec![at.firm(FirmAct::SwitchMail)]),
];

impl Place<'_> {
    fn path(&self, act: PathAct) -> Act {
        Act::OnPath(self.path, act)
    }

    fn firm(&self, act: FirmAct) -> Act {
        Act::AtFirm(self.firm, act)
    }

    fn firm_does(&mut self, acts: &[FirmAct]) -> Act {
        Act::AtFirm(self.firm, self.dice.pick(acts))
    }

    fn pass(&mut self) -> Act {
        match self.dice.below(5) {
            0 | 1 => Act::Pass(self.dice.pick(&[8 * DAY, 30 * DAY, 61 * DAY, 400 * DAY])),
            _ => self.pass_briefly(),
        }
    }

    fn pass_briefly(&mut self) -> Act {
        Act::Pass(self.dice.pick(&[60, 400, HOUR, DAY, 2 * DAY, 3 * DAY]))
    }

    fn near_expiry(&mut self) -> Act {
        Act::OnPath(self.path, PathAct::NearExpiry(self.dice.pick(&[30, HOUR, 20 * DAY])))
    }

    fn attest(&mut self) -> Act {
        Act::OnPath(self.path, PathAct::Attest(self.dice.pick(&[1, VERIFIERS, VERIFIERS])))
    }

    fn come_back(&mut self) -> Act {
        Act::OnPath(self.path, PathAct::Return(self.dice.pick(&[0, 50, 100, 100])))
    }

    fn send(&mut self, actions: &[Action]) -> Act {
        Act::OnPath(self.path, PathAct::Send(self.dice.pick(actions)))
    }

    fn replace(&mut self) -> Act {
        Act::OnPath(self.path, PathAct::Replace(self.dice.terms()))
    }

    fn operate(&mut self) -> Act {
        let action = self.dice.pick(&[Action::Suspend, Action::Resume, Action::Revoke]);
        self.path(PathAct::Operator { firm: self.firm, action })
    }

    fn crowd(&mut self) -> Act {
        use Action::*;
        let neighbour = (self.path + 1 + self.dice.below(PATHS - 1)) % PATHS;
        let mut request =
            || (self.dice.pick(&[CheckIn, Veto, Suspend, Resume, Claim]), self.dice.below(3) as u8);
        let requests = (0..4).map(|_| request()).collect();
        self.path(PathAct::VetoInCrowd { firm: self.firm, neighbour, requests })
    }

    fn jump(&mut self) -> Act {
        let size = self.dice.pick(&[HOUR, 3 * DAY, 40 * DAY, 800 * DAY]) as i64;
        Act::AtFirm(self.firm, FirmAct::Jump(self.dice.pick(&[size, -size])))
    }

    fn restore(&mut self) -> Act {
        let everything = Loss::Everything { replay: self.dice.below(2) == 0 };
        let loss =
            self.dice.pick(&[Loss::Nothing, Loss::Ledger, Loss::Ledger, everything, everything]);
        self.firm(FirmAct::Restore(loss))
    }

    fn damage(&mut self) -> Act {
        let part = self.dice.pick(&[
            Part::Ledger("paths", "sealed"),
            Part::Ledger("paths", "state"),
            Part::Ledger("paths", "condition"),
            Part::Ledger("log", "entry"),
            Part::Ledger("log", "hashes"),
            Part::Ledger("head", "record"),
            Part::OneMirror,
        ]);
        Act::AtFirm(self.firm, FirmAct::Damage(part, self.dice.below(1_000_000)))
    }
}

struct Dice(ChaCha8Rng);

impl Dice {
    fn below(&mut self, limit: usize) -> usize {
        (self.0.next_u64() % limit as u64) as usize
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    fn terms(&mut self) -> Terms {
        let factors = self.pick(&[
            vec![(1, vec![0])],
            vec![(1, vec![1, 2])],
            vec![(2, vec![0, 1])],
            vec![(2, vec![0, 1, 2])],
            vec![(2, vec![0, 1, 2])],
            vec![(1, vec![2]), (1, vec![0, 1])],
        ]);
        Terms {
            factors,
            attestations: self.pick(&[0, 1, 1, VERIFIERS]),
            wait: self.pick(&[0, 0, HOUR, 3 * DAY, 30 * DAY]),
            collect: self.pick(&[600, 2 * DAY, 90 * DAY]),
            silence: self.pick(&[None, None, None, Some(2 * DAY), Some(60 * DAY)]),
            starts_in: self.pick(&[None, None, None, Some(10 * DAY)]),
            lasts: self.pick(&[None, None, None, Some(35 * DAY), Some(400 * DAY), Some(900 * DAY)]),
        }
    }

    /// Each kind of mishap comes about once in `calm` times.
    fn step(&mut self, act: Act, calm: usize) -> Step {
        let mut mishaps = Mishaps::default();
        if matches!(act, Act::OnPath(..)) {
            for firm in 0..FIRMS {
                match self.below(calm) {
                    0 | 1 => mishaps.unreachable.push(firm),
                    2 => mishaps.replies_lost.push(firm),
                    _ => {}
                }
            }
            if self.below(calm) < 2 {
                let size = self.pick(&[200, 2 * HOUR, 10 * DAY, 800 * DAY]) as i64;
                mishaps.clock_error = self.pick(&[size, -size]);
            }
        }
        Step { act, mishaps, salt: self.0.next_u64() }
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "the custodians watch each other: {}", self.has_peers)?;
        for (number, terms) in self.paths.iter().enumerate() {
            writeln!(f, "path {number}: {terms:?}")?;
        }
        for (number, Step { act, mishaps, .. }) in (1..).zip(&self.steps) {
            match act {
                Act::Pass(seconds) => {
                    write!(f, "{number:3}. {} pass", ctdap::system::human::duration(*seconds))?
                }
                Act::OnPath(path, act) => write!(f, "{number:3}. path {path}: {act:?}")?,
                Act::AtFirm(firm, act) => write!(f, "{number:3}. custodian {firm}: {act:?}")?,
                Act::Change(firm, act) => write!(f, "{number:3}. custodian {firm}: {act:?}")?,
            }
            if *mishaps != Mishaps::default() {
                write!(f, ", with {mishaps:?}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
