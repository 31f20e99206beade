//! Playing one history from its start to the heirs' inheriting, and shrinking one that fails.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use ctdap::protocol::{Action, Nonce};
use ctdap::system::{rng, simulated};

use crate::changes;
use crate::firm::Firm;
use crate::history::{Act, FIRMS, FirmAct, History, Loss, Mishaps, OWNERS, PathAct, Step};
use crate::people::{Family, new_wallets};
use crate::world::{Invariant, Outcome, Tally, Violation, World};

/// What a history came to.
#[derive(Debug, PartialEq)]
pub struct Summary {
    pub seconds: u64,
    pub releases: u64,
    pub tally: Tally,
    /// Of each custodian's last export. Equal digests show that two runs were the same.
    pub logs: Vec<[u8; 32]>,
}

/// Plays `history` on this thread, in a world of its own.
pub fn play(history: &History) -> Outcome<Summary> {
    let world = Rc::new(World::new(history.seed));
    simulated::install(Some(world.clone()));
    let played = catch_unwind(AssertUnwindSafe(|| play_in(&world, history)));
    for firm in world.firms.borrow_mut().iter_mut() {
        firm.kill(&world);
    }
    simulated::install(None);
    played.unwrap_or_else(|panic| {
        let message =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        Err(Violation { invariant: Invariant::NoPanic, detail: message.unwrap_or_default().into() })
    })
}

/// Takes out steps, and then mishaps, for as long as the same invariant still fails.
pub fn shrink(mut history: History, mut violation: Violation) -> (History, Violation) {
    let mut adopt_if_failing = |history: &mut History, shorter: History| match play(&shorter) {
        Err(found) if found.invariant == violation.invariant => {
            *history = shorter;
            violation = found;
        }
        _ => {}
    };
    let mut length = history.steps.len();
    while length > 1 {
        length = length.div_ceil(2).min(history.steps.len().max(1));
        let mut end = history.steps.len();
        while end > 0 {
            let start = end.saturating_sub(length);
            let mut shorter = history.clone();
            shorter.steps.drain(start..end);
            adopt_if_failing(&mut history, shorter);
            end = start;
        }
    }
    for place in 0..history.steps.len() {
        let mut calmer = history.clone();
        if std::mem::take(&mut calmer.steps[place].mishaps) != Mishaps::default() {
            adopt_if_failing(&mut history, calmer);
        }
    }
    (history, violation)
}

fn play_in(world: &World, history: &History) -> Outcome<Summary> {
    let began = world.now();
    let firms = (0..FIRMS).map(|number| Firm::found(world, number)).collect();
    world.firms.replace(firms);
    if history.has_peers {
        changes::introduce_peers(world)?;
    }
    let wallets = new_wallets(world);
    let mut families = Vec::new();
    for (number, terms) in history.paths.iter().enumerate() {
        families.push(Family::found(world, number, wallets[number % OWNERS].clone(), terms));
    }
    for firm in 0..FIRMS {
        world.firm(firm).back_up(world)?;
    }

    for step in &history.steps {
        world.pass(1);
        take(world, &mut families, step)?;
        check(world, &mut families)?;
    }

    world.reseed(!history.seed);
    world.begin(&Mishaps::default());
    put_everything_right(world, &mut families)?;
    for number in 0..families.len() {
        families[number].inherit(world)?;
        check(world, &mut families)?;
    }
    let tally = *world.tally.borrow();
    let mut summary =
        Summary { seconds: world.now() - began, releases: 0, tally, logs: Vec::new() };
    for firm in world.firms.borrow_mut().iter_mut() {
        firm.export(world)?;
        summary.logs.extend(firm.copies.digest_of_export());
        summary.releases += firm.shares.values().map(|share| share.releases).sum::<u64>();
    }
    Ok(summary)
}

fn take(world: &World, families: &mut [Family], step: &Step) -> Outcome {
    world.reseed(step.salt);
    world.begin(&step.mishaps);
    match &step.act {
        Act::Pass(seconds) => world.pass(*seconds),
        Act::AtFirm(firm, act) => world.firm(*firm).act(world, act)?,
        Act::Change(firm, change) => changes::apply(world, *firm, *change)?,
        Act::OnPath(path, PathAct::VetoInCrowd { firm, neighbour, requests }) => {
            let careless = |(action, nonce): &(Action, u8)| {
                families[*neighbour].careless_request(world, *firm, *action, [*nonce; 16])
            };
            let mut batch: Vec<_> = requests.iter().map(careless).collect();
            let nonce = Nonce::random(&mut rng());
            batch.push(families[*path].careless_request(world, *firm, Action::Veto, nonce.0));
            world.firm(*firm).serve(world, &batch);
        }
        Act::OnPath(path, act) => families[*path].act(world, act)?,
    }
    changes::watch_peers(world)
}

/// What the model has seen on the network, and whether the greedy heir has beaten a verdict.
fn check(world: &World, families: &mut [Family]) -> Outcome {
    world.reported()?;
    let mut estates = families.iter_mut().flat_map(|family| &mut family.estates);
    estates.try_for_each(|estate| estate.check_promises(world))
}

/// Operators mend what is broken, and whoever suspended a path resumes it.
fn put_everything_right(world: &World, families: &mut [Family]) -> Outcome {
    for firm in world.firms.borrow_mut().iter_mut() {
        if firm.is_damaged {
            firm.mend(world);
        }
        if firm.is_damaged {
            firm.restore(world, Loss::Nothing)?;
        }
        firm.start(world)?;
        firm.act(world, &FirmAct::SetClockRightAndConfirm)?;
    }
    // A restore voids what is dated up to five minutes after it, and a rebuilt row a little more.
    world.pass(700);
    for family in families.iter_mut() {
        family.act(world, &PathAct::Send(Action::Resume))?;
        for firm in 0..FIRMS {
            family.act(world, &PathAct::Operator { firm, action: Action::Resume })?;
        }
    }
    check(world, families)
}
