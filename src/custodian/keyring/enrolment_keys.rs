//! The private halves of the cards' enrolment keys, kept alike in every mirror and erased in all.
//!
//! Nothing depends on one for longer than a request takes, so a key that is lost is simply
//! replaced. Whoever changes them holds the lock under which the card is signed.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::enrolment_file::{self, StoredKey};
use super::keys::Keys;
use super::mirror_folder;
use crate::custodian::policy::{KeyLife, Position, Stamp};
use crate::protocol::Hash;
use crate::protocol::transport::EnrolmentKey;
use crate::system::{rng, volume};

/// An enrolment may be tried with every key. A day's erasures make 25, and beyond this number the
/// oldest are erased early.
const MAX_KEYS: usize = 64;

/// The keys that the mirrors have, by their public halves.
pub struct EnrolmentKeys {
    mirrors: Vec<PathBuf>,
    found: BTreeMap<Hash, Copies>,
}

/// An enrolment key that is ready to open shares.
pub struct UnwrappedKey {
    /// Its public half, as a card has it.
    pub public: Hash,
    /// Its private half.
    pub private: EnrolmentKey,
    /// When it goes.
    pub life: KeyLife,
}

/// One key, as the mirrors have it and as they should.
struct Copies {
    /// For each mirror, `None` if its file is missing or damaged.
    stored: Vec<Option<StoredKey>>,
    /// `None` if the key is to be erased.
    wanted: Option<StoredKey>,
}

impl EnrolmentKeys {
    /// Reads those of the `named` folders that are mirrors, and changes nothing. With `keys`, a
    /// copy that does not open counts as damaged.
    pub fn read(named: &[PathBuf], keys: Option<&Keys>) -> Result<Self> {
        named.iter().for_each(|folder| volume::refresh(folder));
        // A file in a folder that has yet to join, or is not mounted, would stand in its way.
        let is_mirror = |folder: &&PathBuf| !mirror_folder::ids(folder).is_empty();
        let mirrors: Vec<_> = named.iter().filter(is_mirror).cloned().collect();
        let mut found = BTreeMap::new();
        for mirror in &mirrors {
            for public in enrolment_file::list(mirror)? {
                if let Entry::Vacant(entry) = found.entry(public) {
                    entry.insert(Copies::read(&mirrors, &public, keys)?);
                }
            }
        }
        Ok(Self { mirrors, found })
    }

    /// The life of the key with this `public` half, unless that is lost or erased.
    pub fn life_of(&self, public: &Hash) -> Option<KeyLife> {
        Some(self.found.get(public)?.wanted.as_ref()?.life)
    }

    /// How many keys are still there although their day was over by the wall clock's time `wall`.
    pub fn count_overdue(&self, wall: u64) -> usize {
        let kept = self.found.values().filter_map(|copies| copies.wanted.as_ref());
        kept.filter(|key| key.life.is_over_at(wall)).count()
    }

    /// Every key that opens with `keys`, the newest first.
    pub fn unwrap_all(&self, keys: &Keys) -> Vec<UnwrappedKey> {
        let unwrap = |(public, copies): (&Hash, &Copies)| {
            let stored = copies.wanted.as_ref()?;
            let private = keys.unwrap_enrolment_key(public, &stored.wrapped)?;
            Some(UnwrappedKey { public: *public, private, life: stored.life })
        };
        let mut unwrapped: Vec<_> = self.found.iter().filter_map(unwrap).collect();
        unwrapped.sort_by_key(|key| Reverse(key.life.made));
        unwrapped
    }

    /// Makes the key for a new card, retires all others, and gives its public half once it is
    /// durable in every mirror. If that card is then never signed, [`Self::tend`] erases the key.
    pub fn add(&mut self, keys: &Keys, last_erasure: Position, now: Stamp) -> Result<Hash> {
        ensure!(!self.mirrors.is_empty(), "no mirror of the keyring is here; mount it");
        let private = EnrolmentKey::random(&mut rng());
        let public = private.public();
        let wrapped = keys.wrap_enrolment_key(&public, &private);
        let wanted = Some(StoredKey { wrapped, life: KeyLife::new(now, last_erasure) });
        let mut new = Copies { stored: vec![None; self.mirrors.len()], wanted };
        new.store(&self.mirrors, &public)?;

        self.lives().for_each(|life| life.retire(now));
        self.drop_oldest_beyond(MAX_KEYS - 1);
        // A key that cannot be retired is erased by the next `tend`, which reports what is wrong.
        let _ = self.store();
        self.found.insert(public, new);
        Ok(public)
    }

    /// Retires the key that the card `offers` if a share was erased since, erases those whose day
    /// is over, and mends each mirror from the others.
    pub fn tend(&mut self, offers: Option<Hash>, last_erasure: Position, now: Stamp) -> Result<()> {
        for (public, copies) in &mut self.found {
            let is_offered = offers == Some(*public);
            // Keys are retired before their successor's card is signed. So one that is neither
            // retired nor offered was left by a crash, or by a mirror that was away.
            copies.wanted.take_if(|key| !is_offered && key.life.retired.is_none());
            copies.wanted.take_if(|key| key.life.is_over(now));
        }
        self.lives().for_each(|life| life.follow_erasures(last_erasure, now));
        self.store()
    }

    /// Erases the keys whose day is over at the wall clock's time `wall`, and changes no other.
    /// That much a sealed daemon can do.
    pub fn erase_overdue(mut self, wall: u64) -> Result<()> {
        self.found
            .retain(|_, copies| copies.wanted.take_if(|key| key.life.is_over_at(wall)).is_some());
        self.store()
    }

    /// Overwrites each key with the same one under the master key of `new_keys`.
    pub fn rewrap(mut self, old_keys: &Keys, new_keys: &Keys) -> Result<()> {
        for (public, copies) in &mut self.found {
            copies.wanted = copies.wanted.take().and_then(|key| {
                let private = old_keys.unwrap_enrolment_key(public, &key.wrapped)?;
                Some(StoredKey { wrapped: new_keys.wrap_enrolment_key(public, &private), ..key })
            });
        }
        self.store()
    }

    fn lives(&mut self) -> impl Iterator<Item = &mut KeyLife> {
        self.found.values_mut().filter_map(|copies| Some(&mut copies.wanted.as_mut()?.life))
    }

    fn drop_oldest_beyond(&mut self, count: usize) {
        let mut newest_first: Vec<_> = self.found.values_mut().map(|it| &mut it.wanted).collect();
        newest_first.sort_by_key(|key| Reverse(key.as_ref().map(|key| key.life.made)));
        for key in newest_first.into_iter().skip(count) {
            *key = None;
        }
    }

    /// One key's failure holds up no other's erasure.
    fn store(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for (public, copies) in &mut self.found {
            outcome = outcome.and(copies.store(&self.mirrors, public));
        }
        outcome
    }
}

impl Copies {
    /// Of copies that differ, the one that goes soonest is the truth.
    fn read(mirrors: &[PathBuf], public: &Hash, keys: Option<&Keys>) -> Result<Self> {
        let opens = |key: &StoredKey| {
            keys.is_none_or(|keys| keys.unwrap_enrolment_key(public, &key.wrapped).is_some())
        };
        let mut stored = Vec::new();
        for mirror in mirrors {
            stored.push(enrolment_file::read(&enrolment_file::path(mirror, public))?.filter(opens));
        }
        let sound = stored.iter().flatten();
        let wanted = sound.min_by_key(|key| (key.life.retired.is_none(), key.life.retired));
        Ok(Self { wanted: wanted.cloned(), stored })
    }

    /// Writes or erases the key in each mirror that needs it, even if another mirror fails.
    fn store(&mut self, mirrors: &[PathBuf], public: &Hash) -> Result<()> {
        let mut outcome = Ok(());
        for (mirror, stored) in mirrors.iter().zip(&mut self.stored) {
            let path = enrolment_file::path(mirror, public);
            let done = match &self.wanted {
                Some(_) if *stored == self.wanted => Ok(()),
                Some(key) => enrolment_file::write(&path, key),
                None => mirror_folder::shred(&path),
            };
            if done.is_ok() {
                stored.clone_from(&self.wanted);
            }
            outcome = outcome.and(done);
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_newest_keys_are_kept_however_many_cards_are_signed() {
        let folder = tempfile::tempdir().unwrap();
        let mirrors = [folder.path().to_owned()];
        mirror_folder::give_new_id(&mirrors[0]).unwrap();
        let keys = Keys::random();
        let mut stored = EnrolmentKeys::read(&mirrors, Some(&keys)).unwrap();
        let mut made = Vec::new();
        for second in 0..MAX_KEYS as u64 + 2 {
            let now = Stamp { wall: second, served: second };
            made.insert(0, stored.add(&keys, Position::default(), now).unwrap());
        }
        let kept = EnrolmentKeys::read(&mirrors, Some(&keys)).unwrap().unwrap_all(&keys);
        assert_eq!(Vec::from_iter(kept.iter().map(|key| key.public)), made[..MAX_KEYS]);
    }
}
