//! Firms over the decades: they move, close, watch each other, and have a snapshot put back. It
//! checks invariant 8: peers stop a daemon if, and only if, it was rolled back behind them.

use std::fs;
use std::path::Path;

use ctdap::custodian::Closing;
use ctdap::custodian::http::InProcess;
use ctdap::custodian::keyring::lock::Credential;
use ctdap::protocol::checkpoint::Checkpoint;
use ctdap::protocol::peers::PeerList;
use ctdap::system::simulated::Request;
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::firm::Firm;
use crate::history::{FIRMS, FirmChange, Loss};
use crate::model::Shares;
use crate::world::{Invariant, Outcome, World, ensure};

/// What has become of a firm.
pub struct Years {
    /// Those that lead to it, the current one last.
    urls: Vec<String>,
    pub moves: u64,
    /// When it has said that it closes, in true time.
    pub closes: Option<u64>,
    pub is_closed: bool,
    snapshot: Option<Snapshot>,
    /// It has served on after a rollback, as the threat model says that it may.
    pub is_rolled_back_unseen: bool,
}

/// What goes with the copy of a firm's folder.
#[derive(Clone)]
struct Snapshot {
    credential: Credential,
    shares: Shares,
    served: u64,
    checkpoint: Checkpoint,
}

impl Years {
    pub fn at(url: String) -> Self {
        Self {
            urls: vec![url],
            moves: 0,
            closes: None,
            is_closed: false,
            snapshot: None,
            is_rolled_back_unseen: false,
        }
    }

    pub fn answers_at(&self, url: &str) -> bool {
        self.urls.iter().any(|own| url.starts_with(own))
    }

    pub fn url(&self) -> String {
        self.urls.last().unwrap().clone()
    }

    /// Whether it takes no new path.
    pub fn is_leaving(&self) -> bool {
        self.closes.is_some() || self.is_closed
    }
}

/// Has each firm name the others by the cards that they have on the first day.
pub fn introduce_peers(world: &World) -> Outcome {
    let card_of = |number| world.file(&format!("first-card-{number}.json"));
    for firm in world.firms.borrow().iter() {
        fs::copy(firm.settings.data.join("card.json"), card_of(firm.number)).unwrap();
    }
    for firm in world.firms.borrow_mut().iter_mut() {
        firm.settings.peers = (0..FIRMS).map(card_of).collect();
        firm.restart(world)?;
    }
    watch_peers(world)
}

/// One round of watching at every daemon that runs. One that is stopped by it is restored.
pub fn watch_peers(world: &World) -> Outcome {
    // Whatever keeps a person from a custodian does not keep custodians from each other.
    let mishaps = world.mishaps.take();
    let watched = (0..FIRMS).try_for_each(|number| {
        let Some(Err(error)) = call_peers(world, number, InProcess::watch_peers) else {
            return Ok(());
        };
        let mut firm = world.firm(number);
        if !firm.years.is_rolled_back_unseen {
            return ensure(firm.is_damaged, Invariant::Rollback, || {
                format!("its peers have stopped a sound daemon: {error:#}")
            });
        }
        firm.restore_after_rollback(world)
    });
    world.mishaps.replace(mishaps);
    watched
}

pub fn apply(world: &World, number: usize, change: FirmChange) -> Outcome {
    let has_successor =
        (0..FIRMS).any(|other| other != number && !world.firm(other).years.is_leaving());
    let mut firm = world.firm(number);
    if firm.years.is_closed || firm.is_damaged {
        return Ok(());
    }
    firm.incidents += 1;
    match change {
        FirmChange::Move => {
            firm.years.moves += 1;
            let url = format!("https://firm-{number}-{}.example", firm.years.moves);
            firm.years.urls.push(url.clone());
            firm.settings.url = Some(url);
            firm.restart(world)?;
        }
        FirmChange::DropOldUrls => firm.years.urls = vec![firm.years.url()],
        FirmChange::Announce => {
            drop(firm);
            call_peers(world, number, InProcess::announce);
        }
        FirmChange::GiveNotice(seconds) if has_successor => {
            firm.years.closes = Some(world.now() + seconds);
            firm.settings.closes = firm.years.closes.map(Closing::At);
            firm.restart(world)?;
        }
        FirmChange::Vanish if has_successor => firm.close(world),
        FirmChange::GiveNotice(_) | FirmChange::Vanish => {}
        FirmChange::Snapshot => firm.take_snapshot(world)?,
        FirmChange::RollBack => {
            drop(firm);
            roll_back(world, number)?;
        }
    }
    Ok(())
}

fn roll_back(world: &World, number: usize) -> Outcome {
    let Some(snapshot) = world.firm(number).years.snapshot.clone() else { return Ok(()) };
    let place = |checkpoint: Checkpoint| (checkpoint.generation, checkpoint.size);
    let furthest_seen = (0..FIRMS).filter_map(|peer| kept_by(world, peer, number)).map(place).max();
    world.firm(number).put_back(world, &snapshot)?;
    let is_stopped = matches!(call_peers(world, number, InProcess::ask_peers), Some(Err(_)));
    let is_behind = furthest_seen > Some(place(snapshot.checkpoint));
    // By a wrong clock, it may take its peers' cards for lapsed.
    let is_clock_right = world.firm(number).clock_error == 0;
    ensure(is_stopped || !is_behind || !is_clock_right, Invariant::Rollback, || {
        "a daemon serves from behind a checkpoint that a peer within its reach keeps".into()
    })?;
    if is_stopped { world.firm(number).restore_after_rollback(world) } else { Ok(()) }
}

/// The checkpoint that `peer` shows of the firm `number`, if that firm can surely reach it.
fn kept_by(world: &World, peer: usize, number: usize) -> Option<Checkpoint> {
    let identity = world.firm(number).identity;
    let mut peer = world.firm(peer);
    let is_within_reach = peer.years.moves == 0 && !peer.is_excused() && peer.clock_error == 0;
    let body = peer.get(world, "/v1/peers").filter(|_| is_within_reach)?;
    PeerList::read(&body, |key| *key == identity)?.peers.first()?.verified_checkpoint()
}

/// Has a daemon call its peers. It is taken out of its firm meanwhile, so that they can be served.
fn call_peers<T>(
    world: &World,
    number: usize,
    call: fn(&mut InProcess, &Runtime) -> T,
) -> Option<T> {
    let mut firm = world.firm(number);
    if firm.settings.peers.is_empty() {
        return None;
    }
    let mut daemon = firm.daemon.take()?;
    let clock_error = firm.clock_error;
    drop(firm);
    let outcome = world.run_with(clock_error, |runtime| call(&mut daemon, runtime));
    world.firm(number).daemon = Some(daemon);
    Some(outcome)
}

impl Firm {
    /// Stops for good, and so takes its shares out of everybody's reach.
    pub fn close(&mut self, world: &World) {
        self.kill(world);
        self.years.is_closed = true;
        self.is_damaged = false;
        self.shares.values_mut().for_each(|share| share.is_erased = true);
    }

    fn restart(&mut self, world: &World) -> Outcome {
        self.stop(world);
        self.start(world)
    }

    fn get(&mut self, world: &World, route: &str) -> Option<Vec<u8>> {
        let request = self.request(route, &Value::Null);
        let request = Request { method: "GET".into(), body: String::new(), ..request };
        self.serve(world, &[request]).pop().filter(|(status, _)| *status == 200).map(|it| it.1)
    }

    fn take_snapshot(&mut self, world: &World) -> Outcome {
        self.tick(world);
        self.tick(world);
        let Some(note) = self.get(world, "/v1/log/checkpoint") else { return Ok(()) };
        let checkpoint = Checkpoint::verify(&String::from_utf8_lossy(&note), &self.identity);
        self.kill(world);
        copy_folder(&self.settings.data, &self.snapshot_folder(world));
        self.years.snapshot = Some(Snapshot {
            credential: self.credential.clone(),
            shares: self.shares.clone(),
            served: self.served,
            checkpoint: checkpoint.unwrap(),
        });
        self.start(world)
    }

    fn put_back(&mut self, world: &World, snapshot: &Snapshot) -> Outcome {
        self.kill(world);
        copy_folder(&self.snapshot_folder(world), &self.settings.data);
        for (id, share) in &mut self.shares {
            share.roll_back(snapshot.shares.get(id));
        }
        self.credential = snapshot.credential.clone();
        self.served = snapshot.served;
        self.total_losses += 1;
        self.years.is_rolled_back_unseen = true;
        self.copies.discard();
        // A snapshot of the keyring defeats erasure.
        self.recordings.clear();
        self.start(world)
    }

    /// The remedy that a daemon names when its peers have stopped it.
    fn restore_after_rollback(&mut self, world: &World) -> Outcome {
        world.tally.borrow_mut().rollbacks_caught += 1;
        self.incidents += 1;
        self.restore(world, Loss::Nothing)
    }

    fn snapshot_folder(&self, world: &World) -> std::path::PathBuf {
        world.file(&format!("snapshot-{}", self.number))
    }
}

/// Makes `to` a copy of `from`, whatever it was.
fn copy_folder(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    fs::create_dir(to).unwrap();
    fs::set_permissions(to, fs::metadata(from).unwrap().permissions()).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &target);
        } else {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}
