//! Someone who records every enrolment at one custodian, and later gets its keyring and credential.
//! It checks invariant 6: a recording gives no share that was erased 25 hours ago.

use ctdap::custodian::keyring::enrolment_keys::EnrolmentKeys;
use ctdap::custodian::keyring::mirrors::Sharing;
use ctdap::protocol::json::Json;
use ctdap::protocol::message::{EnrolRequest, OfferedShare};
use ctdap::protocol::transport::EncryptedShare;
use ctdap::protocol::{ConditionHash, PathId};
use ctdap::system::simulated::Request;

use crate::firm::Firm;
use crate::history::HOUR;
use crate::model::Shares;
use crate::world::{Invariant, Outcome, ensure};

/// The threat model's bound, in seconds.
const BOUND: u64 = 25 * HOUR;

/// One enrolment as it crossed the network.
pub struct Recording {
    path_id: PathId,
    condition: ConditionHash,
    sealed: EncryptedShare,
    /// Served time when a sound daemon could first have seen that the share is erased.
    erased_at: Option<u64>,
}

impl Recording {
    fn is_erased_in(&self, shares: &Shares) -> bool {
        shares.get(&self.path_id.to_string()).is_some_and(|share| share.is_erased)
    }
}

impl Firm {
    /// Keeps an enrolment that has just succeeded. Its share must be sealed, and to a key that the
    /// recorder would find.
    pub fn record(&mut self, request: &Request) -> Outcome {
        let enrolment = EnrolRequest::from_bytes(request.body.as_bytes()).unwrap();
        let OfferedShare::Sealed(sealed) = enrolment.share else {
            return ensure(false, Invariant::Erasure, || "a share was sent unsealed".into());
        };
        let path_id = enrolment.transcript.body.path_id;
        let condition = enrolment.condition.hash();
        let recording = Recording { path_id, condition, sealed, erased_at: None };
        assert!(self.opens(&recording), "the recorder cannot open even a new enrolment");
        self.recordings.push(recording);
        Ok(())
    }

    /// Whether the daemon may have a key to retire or erase on a recording's account.
    pub fn has_recording_of_erased_share(&self) -> bool {
        self.recordings.iter().any(|recording| recording.is_erased_in(&self.shares))
    }

    /// Tries each recording whose time is up. The daemon has just ticked, and reloaded if need be.
    pub fn check_recordings(&mut self) -> Outcome {
        for recording in &mut self.recordings {
            let is_seen = !self.is_damaged && recording.is_erased_in(&self.shares);
            recording.erased_at = is_seen.then(|| recording.erased_at.unwrap_or(self.served));
        }
        let served = self.served;
        let is_due = |it: &mut Recording| it.erased_at.is_some_and(|at| served >= at + BOUND);
        let due: Vec<_> = self.recordings.extract_if(.., is_due).collect();
        ensure(!due.iter().any(|recording| self.opens(recording)), Invariant::Erasure, || {
            "a recorded enrolment still opens, 25 hours after its share was erased".into()
        })
    }

    /// Tries every key in each mirror by itself.
    fn opens(&self, recording: &Recording) -> bool {
        let Recording { path_id, condition, sealed, .. } = recording;
        let mirrors = self.folder().mirrors(Sharing::Shared).unwrap();
        let keys = mirrors.master.unlock(&self.credential).unwrap();
        mirrors.folders().chunks(1).any(|mirror| {
            let found = EnrolmentKeys::read(mirror, Some(&keys)).unwrap().unwrap_all(&keys);
            found.iter().any(|key| key.private.open(path_id, condition, sealed).is_some())
        })
    }
}
