//! The first part of a batch: what it has read from the ledger. Nothing here writes to it.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::lookup::PathLookup;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::nonces::{self, NonceId};
use crate::custodian::ledger::{Db, backups, tokens};
use crate::custodian::policy::NonceTable;
use crate::custodian::policy::token::Token;
use crate::protocol::{Hash, Hex, PathId, Transcript};

/// The records that a batch's jobs are about. Decisions change them in place, so that each job
/// sees what those before it did.
#[derive(Default)]
pub struct Loaded {
    /// The paths. One that is not here has no row.
    pub paths: HashMap<PathId, PathLookup>,
    /// The tokens, by their hashes.
    pub tokens: HashMap<Hash, Token>,
    /// What the nonce table has of the jobs' transcripts.
    pub nonces: LoadedNonces,
    /// The backups that could bring a share back. They are read once a revocation needs them.
    pub backups: LiveBackups,
}

/// The part of the nonce table that a batch needs, with what the batch has added to it.
#[derive(Default)]
pub struct LoadedNonces(HashSet<NonceId>);

/// For each backup whose key may still exist, how many of the keyring's slots it has.
#[derive(Default)]
pub struct LiveBackups(Vec<u64>);

impl Loaded {
    /// Reads the tokens with these hashes.
    pub async fn read_tokens(
        &mut self,
        db: &mut Db,
        mut hashes: Vec<Hash>,
        keys: &Keys,
    ) -> Result<()> {
        hashes.sort_unstable();
        hashes.dedup();
        self.tokens.extend(tokens::read(db, &hashes, keys).await?);
        Ok(())
    }

    /// Reads the token that operators know by `id`, if there is one.
    pub async fn read_token_by_id(&mut self, db: &mut Db, id: Hex<8>, keys: &Keys) -> Result<()> {
        let first = tokens::page(db, &id.0, 1, keys).await?;
        self.tokens.extend(first.into_iter().filter(|(_, token)| token.id == id));
        Ok(())
    }

    /// Asks the nonce table about `transcripts`. Their paths must have been read, because most
    /// paths keep all their spent nonces in their own rows.
    pub async fn read_nonces(&mut self, db: &mut Db, transcripts: Vec<&Transcript>) -> Result<()> {
        let may_be_in_table =
            |transcript: &&Transcript| match self.paths.get(&transcript.body.path_id) {
                Some(PathLookup::Enrolled(it)) => it.path.state.may_have_nonces_in_table(),
                Some(PathLookup::Lost { .. } | PathLookup::Damaged(_)) => true,
                None => false,
            };
        let ids = transcripts.into_iter().filter(may_be_in_table).map(nonces::id).collect();
        self.nonces = LoadedNonces(nonces::spent(db, ids).await?);
        Ok(())
    }

    /// Reads which backups' keys may still exist.
    pub async fn read_backups(&mut self, db: &mut Db) -> Result<()> {
        self.backups = LiveBackups(backups::slots_under_live_keys(db).await?);
        Ok(())
    }
}

impl LoadedNonces {
    /// Adds a nonce that this batch has spent, so that a later job cannot spend it again.
    pub fn insert(&mut self, transcript: &Transcript) {
        self.0.insert(nonces::id(transcript));
    }
}

impl NonceTable for LoadedNonces {
    fn contains(&self, transcript: &Transcript) -> bool {
        // Nearly every batch has none, and is spared the hashing.
        !self.0.is_empty() && self.0.contains(&nonces::id(transcript))
    }
}

impl LiveBackups {
    /// How many backup keys may still exist.
    pub fn count(&self) -> u64 {
        self.0.len() as u64
    }

    /// How many of those could bring back the key in `slot`.
    pub fn count_with_slot(&self, slot: u64) -> u64 {
        self.0.iter().filter(|slots| slot < **slots).count() as u64
    }
}
