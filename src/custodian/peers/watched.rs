//! One peer: its file in the custodian's folder, and this daemon's copy of that in memory.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{fs, io};

use anyhow::{Context, Result};

use super::record::Record;
use crate::custodian::locked;
use crate::custodian::policy::peer::{Following, replaces_card};
use crate::protocol::card::SignedCard;
use crate::protocol::peers::Peer;
use crate::protocol::{Hex, PublicKey};
use crate::system::files::{self, Access};
use crate::system::{text, volume};

/// The folder with one file for each peer, inside the custodian's.
const FOLDER: &str = "peers";

/// A firm that this daemon watches.
pub struct WatchedPeer {
    /// The card that the settings name it by.
    pub(super) named_by: SignedCard,
    /// Where the settings say that it is reached, whatever its cards say.
    pub(super) fixed_url: Option<String>,
    file: PathBuf,
    /// The file's bytes as they were last read or written. Its lock is held while the disk is used.
    stored: Mutex<Vec<u8>>,
    /// Never locked while the disk or the network is used, so that no request waits for either.
    record: Mutex<Record>,
    standing: Mutex<Standing>,
}

/// How this daemon's last calls to a peer went. None of it is stored.
#[derive(Clone, Default, PartialEq)]
pub struct Standing {
    /// Why its card or its checkpoint could not be kept up to date.
    pub problem: Option<String>,
    /// Whether it showed a checkpoint of ours.
    pub shows_checkpoint: bool,
    /// Whether that checkpoint keeps up with our log.
    pub following: Following,
    /// Whether it keeps a card of ours that stands in the way of the one that we hand out.
    pub disputes_card: bool,
}

impl Standing {
    /// Whether it would tell us of a rollback.
    pub fn is_witness(&self) -> bool {
        self.shows_checkpoint && !self.following.has_stalled
    }
}

impl WatchedPeer {
    /// Reads what the folder `data` has kept of the custodian that signed `card`. It writes
    /// nothing, so that a daemon can start on a full disk.
    pub(super) fn open(data: &Path, card: SignedCard, fixed_url: Option<String>) -> Result<Self> {
        let peer = Self {
            file: data.join(FOLDER).join(format!("{}.json", Hex(*card.identity.as_bytes()))),
            stored: Mutex::default(),
            record: Mutex::new(Record {
                card: card.clone(),
                checkpoint: None,
                contradiction: None,
            }),
            standing: Mutex::default(),
            named_by: card,
            fixed_url,
        };
        peer.refresh()?;
        Ok(peer)
    }

    /// The key that signs its cards and checkpoints.
    pub fn identity(&self) -> PublicKey {
        self.named_by.identity
    }

    /// What to call it, safe to print. It is the name that the operator saw, since a later card
    /// could take another peer's.
    pub fn name(&self) -> String {
        text::printable(&self.named_by.name)
    }

    /// What `GET /v1/peers` says of it, from memory.
    pub fn listed(&self) -> Peer {
        let Record { card, checkpoint, .. } = self.record();
        Peer { card, checkpoint: checkpoint.map(|signed| signed.note) }
    }

    /// Whether the checkpoint that it last showed does not follow from the kept one.
    pub fn contradicts_itself(&self) -> bool {
        locked(&self.record).contradiction.is_some()
    }

    /// How this daemon's last calls to it went.
    pub fn standing(&self) -> Standing {
        locked(&self.standing).clone()
    }

    /// Changes its standing, and says whether that made a difference.
    pub fn set_standing(&self, change: impl FnOnce(&mut Standing)) -> bool {
        let mut standing = locked(&self.standing);
        let before = standing.clone();
        change(&mut standing);
        *standing != before
    }

    /// Takes up what other daemons have kept, unless another thread is at the file just now.
    pub fn refresh(&self) -> Result<()> {
        match self.stored.try_lock() {
            Ok(mut stored) => self.load(&mut stored),
            Err(_) => Ok(()),
        }
    }

    /// Keeps `card` durably if it outranks the kept one, and gives whichever is then kept. The
    /// caller has checked that it is this peer's, and fit to keep.
    pub fn offer_card(&self, card: SignedCard) -> Result<SignedCard> {
        let kept = self.update(|record| {
            if replaces_card(&record.card, &card) {
                record.card = card;
            }
        })?;
        Ok(kept.card)
    }

    /// All that is kept of it, from memory.
    pub(super) fn record(&self) -> Record {
        locked(&self.record).clone()
    }

    /// Changes the record under a lock that all daemons share, and gives it once it is durable.
    pub(super) fn update(&self, change: impl FnOnce(&mut Record)) -> Result<Record> {
        let mut stored = locked(&self.stored);
        let folder = files::parent(&self.file);
        files::create_folder(folder)?;
        let _lock = volume::lock_folder(folder)
            .with_context(|| format!("cannot lock {}", folder.display()))?;
        self.load(&mut stored)?;
        let mut record = self.record();
        change(&mut record);
        let text = record.to_text();
        if *stored != text.as_bytes() {
            files::replace(&self.file, &text, Access::Public)?;
            *stored = text.into_bytes();
        }
        *locked(&self.record) = record.clone();
        Ok(record)
    }

    /// If the file is missing or damaged, memory stands, and the next update writes that.
    fn load(&self, stored: &mut Vec<u8>) -> Result<()> {
        let context = || format!("cannot read {}", self.file.display());
        volume::refresh(files::parent(&self.file));
        let bytes = match files::again_if_replaced(|| fs::read(&self.file)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            read => read.with_context(context)?,
        };
        if bytes == *stored {
            return Ok(());
        }
        match Record::parse(&bytes, &self.identity()).with_context(context)? {
            Some(mut read) => {
                let mut record = locked(&self.record);
                if replaces_card(&read.card, &record.card) {
                    read.card = record.card.clone();
                }
                *record = read;
            }
            None => tracing::warn!(file = %self.file.display(), "what was kept of a peer is lost"),
        }
        *stored = bytes;
        Ok(())
    }
}
