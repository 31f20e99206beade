//! Handing a custodian its share: sealed wherever its card offers a key, whatever becomes of that
//! card meanwhile.

use super::custodian::{Custodian, VerifiedReply};
use super::failure::Failure;
use crate::protocol::card::SignedCard;
use crate::protocol::message::{EnrolRequest, OfferedShare};
use crate::protocol::refusal::Code;
use crate::protocol::secret::Share;
use crate::protocol::transport::seal_for_enrolment;
use crate::protocol::{Condition, Hash, Transcript};
use crate::system::rng;

/// How often a share is sealed anew because the custodian's key has changed.
const MAX_NEW_KEYS: usize = 3;

/// What one custodian is to be given.
pub struct Enrolment {
    /// When the share may leave, and who has a say.
    pub condition: Condition,
    /// The secret to keep.
    pub share: Share,
    /// The owner's `enrol`, whose attachment is the share's commitment.
    pub transcript: Transcript,
}

impl Enrolment {
    /// Enrols with the custodian's `token`. `card` is one that it has just shown, and that
    /// [`Custodian::card`] has checked. Only if that has no key does the share rest on the pin.
    pub fn send(
        &self,
        custodian: &mut Custodian,
        token: &str,
        card: &SignedCard,
    ) -> Result<VerifiedReply, Failure> {
        let mut key = card.enrolment_key;
        let mut outcome = self.send_for(key, custodian, token);
        for _ in 0..MAX_NEW_KEYS {
            if key.is_none() || !outcome.as_ref().is_err_and(may_be_for_a_lost_key) {
                break;
            }
            match custodian.card() {
                Ok(card) if card.enrolment_key != key => key = card.enrolment_key,
                _ => break,
            }
            outcome = self.send_for(key, custodian, token);
        }
        outcome
    }

    fn send_for(
        &self,
        key: Option<Hash>,
        custodian: &mut Custodian,
        token: &str,
    ) -> Result<VerifiedReply, Failure> {
        let share = match key {
            Some(key) => self.sealed_to(&key)?,
            None => OfferedShare::Plain(self.share.clone()),
        };
        let condition = self.condition.clone();
        let request = EnrolRequest { condition, share, transcript: self.transcript.clone() };
        // Enrolling is safe to repeat, so a lost reply gets a second try.
        match custodian.enrol(token, &request) {
            Err(Failure::NoAnswer(_)) => custodian.enrol(token, &request),
            outcome => outcome,
        }
    }

    fn sealed_to(&self, key: &Hash) -> Result<OfferedShare, Failure> {
        let path_id = &self.transcript.body.path_id;
        let condition = &self.condition.hash();
        let sealed = seal_for_enrolment(&self.share, path_id, condition, key, &mut rng());
        sealed
            .map(OfferedShare::Sealed)
            .ok_or_else(|| Failure::Untrusted("its card's enrolment_key would hide nothing".into()))
    }
}

/// A custodian that has lost a key says `unavailable` until it has signed a new card, and
/// `malformed` from then on.
fn may_be_for_a_lost_key(failure: &Failure) -> bool {
    matches!(failure.code(), Some(Code::Malformed | Code::Unavailable))
}
