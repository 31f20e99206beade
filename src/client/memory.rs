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

#[derive(Default)]
pub struct Memory {
    file: Option<PathBuf>,
    card: Option<SignedCard>,
    checkpoint: Option<Checkpoint>,
}

impl Memory {
    pub fn load(folder: Option<&Path>, identity: PublicKey) -> Self {
        let file = folder.map(|folder| folder.join(format!("{}.json", Hex(*identity.as_bytes()))));
        let mut memory = Self { file, ..Self::default() };
        memory.merge_file();
        memory
    }

    pub fn card(&self) -> Option<&SignedCard> {
        self.card.as_ref()
    }

    pub fn checkpoint(&self) -> Option<Checkpoint> {
        self.checkpoint
    }

    pub fn keep_card(&mut self, card: &SignedCard) {
        if self.advance_card(card) {
            self.save();
        }
    }

    pub fn keep_checkpoint(&mut self, checkpoint: Checkpoint) {
        if self.advance_checkpoint(checkpoint) {
            self.save();
        }
    }

    fn advance_card(&mut self, card: &SignedCard) -> bool {
        let newer = self.card.as_ref().is_none_or(|known| card.issued > known.issued);
        newer.then(|| self.card = Some(card.clone())).is_some()
    }

    fn advance_checkpoint(&mut self, seen: Checkpoint) -> bool {
        let newer = self
            .checkpoint
            .is_none_or(|known| (seen.generation, seen.size) > (known.generation, known.size));
        newer.then(|| self.checkpoint = Some(seen)).is_some()
    }

    fn merge_file(&mut self) {
        let Some(Ok(mut fields)) = self.file.as_deref().map(files::read_json::<Fields>) else {
            return;
        };
        if fields.format(FORMAT).is_err() {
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
        if let Some(file) = &self.file {
            let text = json::pretty(
                &json!({"format": FORMAT, "card": self.card, "checkpoint": self.checkpoint}),
            );
            let _ = files::create_folder(files::parent(file))
                .and_then(|()| files::replace(file, text, Access::Secret));
        }
    }
}
