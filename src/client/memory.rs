//! The newest card and checkpoint seen from one custodian.
//!
//! Losing this costs only vigilance, so a folder that cannot be read or written stops nobody.

use std::path::{Path, PathBuf};

use serde_json::json;

use crate::protocol::card::SignedCard;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::json::{self, Fields};
use crate::protocol::{Hex, PublicKey};
use crate::system::files::{self, Access};

const FORMAT: &str = "ctdap-seen-v1";

/// What a client remembers of one custodian. It only ever moves forward.
#[derive(Default)]
pub struct Memory {
    /// `None` if nothing is to be saved.
    file: Option<PathBuf>,
    card: Option<SignedCard>,
    checkpoint: Option<Checkpoint>,
}

impl Memory {
    /// What `folder` remembers of the custodian. With no folder, it lasts as long as the result.
    pub fn load(folder: Option<&Path>, identity: PublicKey) -> Self {
        let file = folder.map(|folder| folder.join(format!("{}.json", Hex(*identity.as_bytes()))));
        let mut memory = Self { file, ..Self::default() };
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

    /// Remembers a card that the caller has checked, if it is the newest.
    pub fn keep_card(&mut self, card: &SignedCard) {
        if self.advance_card(card) {
            self.save();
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
    }

    fn save(&mut self) {
        // Another command may have seen more since this one began.
        self.merge_file();
        let Some(file) = &self.file else { return };
        let record = json!({"format": FORMAT, "card": self.card, "checkpoint": self.checkpoint});
        if files::create_folder(files::parent(file)).is_ok() {
            let _ = files::replace(file, json::pretty(&record), Access::Secret);
        }
    }
}
