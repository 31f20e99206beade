//! What an e-mail to an owner is about, as the outbox keeps it until it is sent.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::Db;
use crate::custodian::ledger::outbox::{self, StoredNotice};
use crate::custodian::policy::{Position, WindingDown};
use crate::protocol::{Hex, PathId};

/// One notice to an owner. It holds facts, and is put into words only when it is sent.
#[derive(Serialize, Deserialize)]
pub struct Email {
    /// The owner's address.
    pub to: String,
    /// What happened.
    pub topic: Topic,
    /// The path that it happened to.
    pub path_id: PathId,
    /// The statement in the path's condition, unless this address must not be sent it.
    pub statement: Option<String>,
    /// When it happened, in Unix seconds.
    pub time: u64,
    /// The secret of the veto link, if there is a claim to veto. See [`link_tag`].
    pub link: Option<Hex<16>>,
}

/// How an e-mail ended that has failed at least once.
#[derive(Clone, Copy, PartialEq)]
pub enum Delivery {
    /// The server took it after all.
    Taken,
    /// It is tried no more.
    GivenUp,
}

/// What an owner is told of.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    /// A claim has opened, and can be vetoed.
    Claimed {
        /// Seconds until the share can be released.
        ready_in: u64,
    },
    /// A reminder of a claim that is still open.
    StillWaiting {
        /// Seconds until the share can be released.
        ready_in: u64,
    },
    /// The owner has not been heard from, and the path will soon be claimable for that.
    SilenceEnding {
        /// Seconds until it is.
        silent_in: u64,
    },
    /// The button behind a claim's link was pressed.
    VetoedByLink {
        /// How often the share had already been released.
        releases: u64,
    },
    /// The share has gone to the recipient.
    Released,
    /// The path cannot be claimed until it is resumed.
    Suspended,
    /// An operator has revoked the path, and the erasure waits for its delay.
    RevocationScheduled,
    /// The share is erased.
    Revoked,
    /// To a new address, so that the owner sees that mail arrives.
    AddressSet,
    /// To the old address, in case the owner did not ask for the change.
    AddressReplaced,
    /// The custodian went back to an older ledger.
    Restored(RestoreNews),
    /// A restore found no share that opens.
    Lost,
    /// The firm closes, or has disowned its identity. With neither, its closing date is withdrawn.
    Circular(WindingDown),
}

/// What a restore means for one path.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RestoreNews {
    /// The time of the ledger that was restored, in Unix seconds.
    pub known_until: u64,
    /// Whether the restore closed an open claim.
    pub claim_closed: bool,
    /// Whether the path is suspended after the restore.
    pub is_suspended: bool,
    /// How many releases are known.
    pub releases: u64,
    /// Whether `releases` may be too low.
    pub uncertain: bool,
    /// Whether the keyring knows of every revocation and suspension since.
    pub keyring_vouches: bool,
}

impl Email {
    /// The e-mail about `path_id` that the outbox has, each with its row.
    pub async fn all_about(
        db: &mut Db,
        path_id: PathId,
        keys: &Keys,
    ) -> Result<Vec<(StoredNotice, Self)>> {
        let mut mail = Vec::new();
        for notice in outbox::in_queue_of(db, path_id, keys).await? {
            // Two paths may share a queue.
            if let Some(email) = Self::open(&notice, keys).filter(|it| it.path_id == path_id) {
                mail.push((notice, email));
            }
        }
        Ok(mail)
    }

    /// What `notice` says, if it is an e-mail and is authentic.
    pub fn open(notice: &StoredNotice, keys: &Keys) -> Option<Self> {
        serde_json::from_slice(&keys.reveal(notice.lane.name(), &notice.sealed)?).ok()
    }
}

impl Topic {
    /// Its name for operators and webhooks. Where the log has an event for it, it is that event's.
    pub fn name(self) -> &'static str {
        match self {
            Self::Claimed { .. } => "claimed",
            Self::StillWaiting { .. } => "claim-waiting",
            Self::SilenceEnding { .. } => "silence-ending",
            Self::VetoedByLink { .. } => "vetoed",
            Self::Released => "released",
            Self::Suspended => "suspended",
            Self::RevocationScheduled => "revocation-scheduled",
            Self::Revoked => "revoked",
            Self::AddressSet => "contact-set",
            Self::AddressReplaced => "contact-replaced",
            Self::Restored(_) => "restored",
            Self::Lost => "lost",
            Self::Circular(WindingDown { disowned: true, .. }) => "disowned",
            Self::Circular(WindingDown { closes: Some(_), .. }) => "closing",
            Self::Circular(_) => "closing-withdrawn",
        }
    }
}

/// The secret in the veto link of the claim that was opened at `opened`.
pub fn link_tag(keys: &Keys, path_id: &PathId, opened: Position) -> Hex<16> {
    Hex(keys.mac("veto link", &[&path_id.0, &opened.0.to_be_bytes()]))
}
