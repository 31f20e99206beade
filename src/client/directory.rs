//! Asking a kit's other holders the way to one that cannot be reached.
//!
//! Nobody is asked until a holder is missed, and then each is asked once, for all who are missed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::addresses::Directions;
use super::connection::Connection;
use super::failure::Failure;
use super::network::Network;
use crate::protocol::PublicKey;
use crate::protocol::card::{Pin, SignedCard};
use crate::protocol::kit::Holder;
use crate::protocol::peers::PeerList;
use crate::system::{clock, simulated};

/// How long directions are waited for. Until then the missed holder has not failed, so a hung one
/// keeps the caller from learning that too few are left.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// A custodian as a kit or a plan names it.
#[derive(Clone)]
pub struct Listing {
    /// The name by which the user may say that it has moved.
    pub name: String,
    /// Where it was.
    pub url: String,
    /// The key that signs its cards.
    pub identity: PublicKey,
    /// The TLS keys that it had.
    pub pins: Vec<Pin>,
}

impl From<&Holder> for Listing {
    fn from(holder: &Holder) -> Self {
        let Holder { name, url, identity, pins, .. } = holder.clone();
        Self { name, url, identity, pins }
    }
}

impl From<&SignedCard> for Listing {
    fn from(card: &SignedCard) -> Self {
        let identity = card.identity;
        Self { name: card.name.clone(), url: card.url.clone(), identity, pins: card.pins.clone() }
    }
}

/// What the holders of one path say of each other. Its clones share what is learnt.
#[derive(Clone)]
pub struct Directory(Arc<Shared>);

struct Shared {
    listings: Vec<Listing>,
    network: Network,
    survey: Mutex<Survey>,
    /// Signalled whenever a holder has answered or failed.
    progress: Condvar,
}

#[derive(Default)]
struct Survey {
    /// Each holder with each URL at which it was asked. `None` stands for the usual ones.
    asked: BTreeSet<(PublicKey, Option<String>)>,
    /// The holders that have given their lists.
    answered: BTreeSet<PublicKey>,
    /// How many questions are on their way.
    open_questions: usize,
    /// The newest card of each holder that has not lapsed.
    cards: BTreeMap<PublicKey, SignedCard>,
}

/// One holder to ask, with the card that leads to it if another holder gave one.
type Question = (Listing, Option<SignedCard>);

impl Directory {
    /// For the holders of one path. Nothing is sent yet.
    pub fn new(listings: Vec<Listing>, network: &Network) -> Self {
        let network = network.clone();
        let survey = Mutex::default();
        Self(Arc::new(Shared { listings, network, survey, progress: Condvar::new() }))
    }

    fn survey(&self) -> MutexGuard<'_, Survey> {
        self.0.survey.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Asks each on a thread of its own, so that a hung one hides nobody's answer.
    fn ask_all(&self, questions: Vec<Question>) {
        for question in questions {
            let directory = self.clone();
            if simulated::is_active() {
                directory.ask(&question);
            } else {
                std::thread::spawn(move || directory.ask(&question));
            }
        }
    }

    fn ask(&self, question: &Question) {
        let list = self.fetch(question);
        let mut survey = self.survey();
        let mut further = Vec::new();
        if let Ok(list) = list {
            survey.answered.insert(question.0.identity);
            for peer in list.peers {
                further.extend(self.take_in(&mut survey, peer.card));
            }
        }
        survey.open_questions -= 1;
        drop(survey);
        self.0.progress.notify_all();
        self.ask_all(further);
    }

    fn fetch(&self, (listing, card): &Question) -> Result<PeerList, Failure> {
        let Listing { name, url, identity, pins } = listing;
        let network = &self.0.network;
        let mut connection = match card {
            Some(card) => Connection::of_card(card, &card.url, network),
            None => Connection::new(name, url, *identity, pins, network),
        };
        let holders: Vec<_> = self.0.listings.iter().map(|listing| listing.identity).collect();
        connection.peers(&holders)
    }

    /// Keeps a card if it is the newest, and gives the question that it makes possible: a holder
    /// that was found in this way may know the way to another.
    fn take_in(&self, survey: &mut Survey, card: SignedCard) -> Option<Question> {
        let is_newest = survey.cards.get(&card.identity).is_none_or(|it| card.issued > it.issued);
        if card.valid_until < clock::now() || !is_newest {
            return None;
        }
        survey.cards.insert(card.identity, card.clone());
        let listing = self.0.listings.iter().find(|listing| listing.identity == card.identity)?;
        let is_worth_asking = card.url != listing.url
            && !survey.answered.contains(&card.identity)
            && survey.asked.insert((card.identity, Some(card.url.clone())));
        survey.open_questions += usize::from(is_worth_asking);
        is_worth_asking.then(|| (listing.clone(), Some(card)))
    }

    /// Asks all who have not been asked, but for the holder that has just been `missed`.
    fn ask_others(&self, missed: PublicKey) {
        let mut survey = self.survey();
        survey.asked.insert((missed, None));
        let unasked = self.0.listings.iter().filter(|it| survey.asked.insert((it.identity, None)));
        let questions: Vec<_> = unasked.map(|listing| (listing.clone(), None)).collect();
        survey.open_questions += questions.len();
        drop(survey);
        self.ask_all(questions);
    }
}

impl Directions for Directory {
    fn newer_card(&self, identity: PublicKey, known: Option<u64>) -> Option<SignedCard> {
        self.ask_others(identity);
        let newer = |survey: &Survey| {
            survey.cards.get(&identity).filter(|card| Some(card.issued) > known).cloned()
        };
        let may_still_come =
            |survey: &mut Survey| survey.open_questions > 0 && newer(survey).is_none();
        let patience = self.0.network.timeout.min(LONGEST_WAIT);
        let waited = self.0.progress.wait_timeout_while(self.survey(), patience, may_still_come);
        newer(&waited.unwrap_or_else(PoisonError::into_inner).0)
    }
}
