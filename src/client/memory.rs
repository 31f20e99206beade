//! What a client has seen of one custodian: its newest card and checkpoint, where the user said
//! that it had moved to, and whether it has disowned its identity.
//!
//! Losing this costs only vigilance, so a folder that cannot be read or written stops nobody.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::protocol::card::{SignedCard, check_url};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::json::{self, Fields};
use crate::protocol::{Hex, PublicKey};
use crate::system::files::{self, Access};

const FORMAT: &str = "ctdap-seen-v1";
/// Takes the place of `json` in the name of the file with a disowned card. That is a file of its
/// own, so that no command which saves the rest can lose it.
const DISOWNED_EXTENSION: &str = "disowned.json";

/// What a client remembers of one custodian. It only ever moves forward.
#[derive(Default)]
pub struct Memory {
    /// `None` if nothing is to be saved.
    file: Option<PathBuf>,
    card: Option<SignedCard>,
    checkpoint: Option<Checkpoint>,
    moved: Option<Move>,
    /// Where `disowning` is saved.
    disowning_file: Option<PathBuf>,
    /// The first card seen that has `disowned`. A thief could sign a later one, with their own URL.
    disowning: Option<SignedCard>,
}

/// A URL that the user gave, and at which the custodian then showed its card.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Move {
    url: String,
    /// The URL on that card. Once the custodian announces another, the user's is out of date.
    card_url: String,
}

impl Memory {
    /// What `folder` remembers of the custodian. With no folder, it lasts as long as the result.
    pub fn load(folder: Option<&Path>, identity: PublicKey) -> Self {
        let file = folder.map(|folder| folder.join(format!("{}.json", Hex(*identity.as_bytes()))));
        let disowning_file = file.as_ref().map(|file| file.with_extension(DISOWNED_EXTENSION));
        let disowning = disowning_file.as_deref().and_then(|file| files::read_json(file).ok());
        let mut memory = Self { file, disowning_file, disowning, ..Self::default() };
        memory.merge_file();
        memory
    }

    /// The newest card seen, which may have lapsed since.
    pub fn card(&self) -> Option<&SignedCard> {
        self.card.as_ref()
    }

    /// The furthest checkpoint seen.
    pub fn checkpoint(&self) -> Option<Checkpoint> {
        self.checkpoint
    }

    /// The URL that the user last gave for it, unless it has announced another since.
    pub fn moved_to(&self) -> Option<&str> {
        let card = self.card.as_ref()?;
        let moved = self.moved.as_ref().filter(|moved| moved.card_url == card.url)?;
        Some(&moved.url)
    }

    /// A card by which it has disowned its identity, if one was ever seen.
    pub fn disowning(&self) -> Option<&SignedCard> {
        self.disowning.as_ref().or(self.card.as_ref().filter(|card| card.disowned))
    }

    /// Remembers a card that the caller has checked, if it is the newest.
    pub fn keep_card(&mut self, card: &SignedCard) {
        self.keep_if_disowning(card);
        if self.advance_card(card) {
            self.save();
        }
    }

    /// Remembers a card of this custodian's that disowns its identity, whatever its dates. A thief
    /// of the key could outdate it.
    pub fn keep_if_disowning(&mut self, card: &SignedCard) {
        if !card.disowned || self.disowning.is_some() {
            return;
        }
        self.disowning = Some(card.clone());
        if let Some(file) = &self.disowning_file {
            write(file, &json!(card));
        }
    }

    /// Remembers that the custodian showed `card` at a `url` that the user gave.
    pub fn keep_move(&mut self, url: &str, card: &SignedCard) {
        let moved = Some(Move { url: url.into(), card_url: card.url.clone() });
        if self.moved != moved {
            self.merge_file();
            self.moved = moved;
            self.write_file();
        }
    }

    /// Remembers a checkpoint that the caller has checked, if it is the furthest.
    pub fn keep_checkpoint(&mut self, checkpoint: Checkpoint) {
        if self.advance_checkpoint(checkpoint) {
            self.save();
        }
    }

    fn advance_card(&mut self, card: &SignedCard) -> bool {
        let is_newer = self.card.as_ref().is_none_or(|known| card.issued > known.issued);
        if is_newer {
            self.card = Some(card.clone());
        }
        is_newer
    }

    fn advance_checkpoint(&mut self, seen: Checkpoint) -> bool {
        let is_newer = self
            .checkpoint
            .is_none_or(|known| (seen.generation, seen.size) > (known.generation, known.size));
        if is_newer {
            self.checkpoint = Some(seen);
        }
        is_newer
    }

    /// Takes from the file whatever is newer there.
    fn merge_file(&mut self) {
        let Some(Ok(mut fields)) = self.file.as_deref().map(files::read_json::<Fields>) else {
            return;
        };
        if fields.format(FORMAT).is_err() {
            // It may be a newer program's, so it is not overwritten.
            self.file = None;
            return;
        }
        if let Ok(card) = fields.required("card") {
            self.advance_card(&card);
        }
        if let Ok(Ok(checkpoint)) = fields.required("checkpoint").map(serde_json::from_value) {
            self.advance_checkpoint(checkpoint);
        }
        if let Ok(Ok(moved)) = fields.required("moved").map(serde_json::from_value::<Move>) {
            self.moved = check_url(&moved.url).is_ok().then_some(moved);
        }
    }

    fn save(&mut self) {
        // Another command may have seen more since this one began.
        self.merge_file();
        self.write_file();
    }

    fn write_file(&self) {
        let Some(file) = &self.file else { return };
        let mut record =
            json!({"format": FORMAT, "card": self.card, "checkpoint": self.checkpoint});
        if self.moved_to().is_some() {
            record["moved"] = json!(self.moved);
        }
        write(file, &record);
    }
}

fn write(file: &Path, document: &serde_json::Value) {
    if files::create_folder(files::parent(file)).is_ok() {
        let _ = files::replace(file, json::pretty(document), Access::Secret);
    }
}
