//! One transaction: read a batch, change it in memory, write a batch.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use anyhow::Result;

use super::found::{Found, Held};
use super::{Committed, Store};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log::{self, Appended};
use crate::custodian::ledger::nonces::{self, NonceId, NonceRow};
use crate::custodian::ledger::outbox::{self, NoticeRow};
use crate::custodian::ledger::paths::{self, PathRow};
use crate::custodian::ledger::tokens::{self, Token};
use crate::custodian::ledger::{Db, backups, erasures};
use crate::custodian::policy::{Account, Change, Position, Tick};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::merkle::Frontier;
use crate::protocol::{Hash, PathId, PublicKey};
use crate::system::clock::Reading;

pub struct Batch<'s> {
    pub store: &'s mut Store,
    pub db: Db,
    pub head: Head,
    pub(super) paths: HashMap<PathId, Found>,
    pub(super) spent: HashSet<NonceId>,
    pub(super) tokens: HashMap<Hash, Token>,
    /// How many slots each backup has whose key may still exist, once a revocation needs to know.
    pub(super) backups: Vec<u64>,
    /// If set, the batch is rolled back unless it writes, and the daemon has served since then.
    pub(super) unless_written: Option<Instant>,
    /// Set while it has only opened and granted claims, whose notes the next tick syncs.
    pub(super) notes_can_wait: bool,
    pub(super) stored_checkpoint: Option<Checkpoint>,
    /// The marks that the head was found to extend.
    pub(super) marks: Vec<Checkpoint>,
    pub writes: Writes,
    reading: Reading,
    began: Instant,
    tree_before: Frontier,
}

#[derive(Default)]
pub struct Writes {
    pub entries: Vec<Appended>,
    /// A path with no row here is written as the batch holds it.
    pub paths: BTreeMap<PathId, Option<PathRow>>,
    pub nonces: Vec<NonceRow>,
    pub tokens: BTreeSet<Hash>,
    pub outbox: Vec<NoticeRow>,
    /// Revocations of this batch.
    pub erasures: Vec<PathId>,
    /// Every erasure that this batch's flush of the keyring will make sure of.
    pub erased: Vec<PathId>,
}

impl<'s> Batch<'s> {
    /// `db` has begun its transaction, and `head` was read in it.
    pub fn new(store: &'s mut Store, db: Db, head: Head, reading: Reading) -> Self {
        let (paths, spent, tokens, backups, writes) = Default::default();
        let (began, tree_before) = (Instant::now(), head.tree.clone());
        Self {
            store,
            db,
            head,
            paths,
            spent,
            tokens,
            backups,
            unless_written: None,
            notes_can_wait: false,
            stored_checkpoint: None,
            marks: Vec::new(),
            writes,
            reading,
            began,
            tree_before,
        }
    }

    pub async fn load_backups(&mut self) -> Result<()> {
        self.backups = backups::slots_under_live_keys(&mut self.db).await?;
        Ok(())
    }

    pub(super) async fn load_tokens(&mut self, mut hashes: Vec<Hash>) -> Result<()> {
        hashes.sort_unstable();
        hashes.dedup();
        self.tokens.extend(tokens::read(&mut self.db, &hashes, &self.store.keys).await?);
        Ok(())
    }

    /// Logs something that is about no enrolled path.
    pub fn log(&mut self, mut entry: Entry) -> Position {
        self.append(&mut entry, Position::default())
    }

    /// Logs something about a path, at the cost of `payer`, and marks its row for writing.
    pub(super) fn log_for(&mut self, held: &mut Held, entry: &mut Entry, payer: Option<Account>) {
        let state = &mut held.path.state;
        (entry.path_id, entry.releases, entry.uncertain) =
            (Some(held.path.id), state.releases, state.uncertain);
        state.logged = self.append(entry, state.logged);
        if let Some((payer, logged)) = payer.zip(self.writes.entries.last()) {
            payer.charge(state, logged.text.len() as u64, self.head.clock.wall);
        }
        self.writes.paths.insert(held.path.id, None);
    }

    /// Whom an entry is charged to, if `signer` signed the request behind it.
    pub(super) fn account(&self, held: &Held, signer: Option<PublicKey>) -> Option<Account> {
        Account::of(&signer?, &held.path.condition, self.store.duties.log_budget)
    }

    fn append(&mut self, entry: &mut Entry, previous: Position) -> Position {
        let appended = log::append(&mut self.head, entry, previous);
        self.tell_firm_of(entry, &appended.text);
        self.writes.entries.push_mut(appended).position
    }

    /// Carries out a decision: its nonces, its entry, its notices and its erasure go together.
    pub fn apply(&mut self, held: &mut Held, change: Change) {
        let Change { state, mut entry } = change;
        self.notes_can_wait &= matches!(entry.event(), Some(Event::Claimed | Event::Released));
        self.head.releases += u64::from(entry.event() == Some(Event::Released));
        for transcript in entry.transcripts.iter().filter(|spent| !state.used.contains(spent)) {
            self.spent.insert(nonces::id(transcript));
            self.writes.nonces.push(nonces::row(transcript, &held.path.condition));
        }
        // Read now, because a revocation erases the key that it is sealed under.
        let address = held.contact_in(&held.path.state);
        let before = std::mem::replace(&mut held.path.state, state);
        if entry.event() == Some(Event::Revoked) {
            entry.backup_keys = Some(self.backup_keys_for(held.path.slot));
            held.path.sealed.clear();
            self.writes.erasures.push(held.path.id);
            self.erase(held);
        }
        let payer = self.account(held, entry.transcripts.first().map(|first| first.signer));
        self.log_for(held, &mut entry, payer);
        self.tell_owner_of(held, &entry, &before, address);
    }

    pub fn backup_keys_for(&self, slot: u64) -> u64 {
        self.backups.iter().filter(|slots| slot < **slots).count() as u64
    }

    /// Stages the overwriting of a revoked path's slot. It is written again even if it reads as
    /// erased, because whoever wrote it may have died before the sync.
    pub fn erase(&mut self, held: &mut Held) {
        if let Some(cause) = held.path.state.revoked {
            held.key = None;
            self.store.keyring.erase(held.path.slot, held.path.id, cause);
            self.writes.erased.push(held.path.id);
        }
    }

    /// Keeps a path, so that its row and its note are written if they changed.
    pub fn keep(&mut self, held: Box<Held>) {
        self.paths.insert(held.path.id, Found::Held(held));
    }

    /// Sends what has gathered to the database, and forgets the paths.
    pub async fn flush(&mut self) -> Result<Vec<Appended>> {
        let Writes { entries, paths: changed, nonces, tokens, outbox, erasures, erased } =
            std::mem::take(&mut self.writes);
        self.writes.erased = erased;
        let keys = &self.store.keys;
        let rows = changed.into_iter().filter_map(|(id, row)| match self.paths.get(&id) {
            Some(Found::Held(held)) => Some(held.path.row(self.head.generation, keys)),
            _ => row,
        });
        paths::write(&mut self.db, rows.collect()).await?;
        for found in std::mem::take(&mut self.paths).into_values() {
            if let Found::Held(held) = found {
                held.stage_note(&mut self.store.keyring);
            }
        }
        nonces::write(&mut self.db, nonces).await?;
        log::write(&mut self.db, &entries, self.head.checkpoint(), keys).await?;
        let tokens: Vec<_> = tokens.iter().map(|hash| (*hash, self.tokens[hash].clone())).collect();
        tokens::write(&mut self.db, &tokens, keys).await?;
        outbox::write(&mut self.db, outbox).await?;
        erasures::list(&mut self.db, &erasures).await?;
        Ok(entries)
    }

    /// Makes the batch durable, in the ledger and then in the keyring. Nothing else makes a [`Committed`].
    pub async fn commit(mut self) -> Result<Arc<Committed>> {
        let spent = self.writes.nonces.len() as u64;
        if self.store.has_lapsed_nonces && spent > 0 {
            self.prune_nonces(2 * spent).await?;
        }
        let idle_since = self
            .unless_written
            .filter(|_| self.writes.entries.is_empty() && self.writes.paths.is_empty());
        let entries = self.flush().await?;
        let Self { store, mut db, head, .. } = self;
        if idle_since.is_some() {
            db.rollback().await?;
        } else {
            erasures::finish(&mut db, &store.erased).await?;
            head.write(&mut db, &store.keys).await?;
            db.commit().await?;
            store.erased.clear();
            store.stored_checkpoint = self.stored_checkpoint.or(store.stored_checkpoint);
            store.last_tick = Some(Tick { reading: self.reading, served_ms: head.clock.served_ms });
        }

        // A crash here leaves the ledger ahead of the keyring, with nothing answered. The next
        // tick finds the erasures listed; the next look at a path brings its note up to date.
        let known = store.last.clone().filter(|last| last.checkpoint == head.checkpoint());
        if idle_since.is_none() || known.is_none() {
            store.keyring.mark(head.mark());
        }
        if self.notes_can_wait { store.keyring.flush_mark() } else { store.keyring.flush() }?;
        db.unlock().await?;

        store.erased.extend(self.writes.erased);
        store.checked_marks = self.marks;
        store.db = Some(db);
        store.serving_since = idle_since
            .or(Some(self.began))
            .filter(|_| store.duties.serving.load(Ordering::Relaxed));
        let committed = Arc::new(Committed::new(
            &head,
            &self.tree_before,
            entries,
            known.as_deref(),
            &store.keys,
        ));
        Ok(store.last.insert(committed).clone())
    }
}
