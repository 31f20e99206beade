//! Splitting a new path's factors among its custodians, and handing each its share.

use super::inquiry::Inquiry;
use super::parallel::all_at_once;
use super::plan::Plan;
use super::report::{InstructionOutcome, Report};
use crate::client::{Custodian, Directory, Enrolment, Failure, Network};
use crate::protocol::card::SignedCard;
use crate::protocol::kit::{Holder, PathInfo, Split};
use crate::protocol::secret::{Factor, Share};
use crate::protocol::transcript::Draft;
use crate::protocol::{Action, Hex, PathId, SigningKey, shamir};
use crate::system::{clock, human, rng, text};
use crate::{Error, ErrorKind, Result};

/// A path's factors, split.
pub struct Sharing {
    /// Who holds each factor, as the kit will say it.
    pub splits: Vec<Split>,
    /// One for each holder, in the kit's order.
    pub shares: Vec<Share>,
}

/// Fetches every holder's card as it is now, so that the kit has the newest pins, each share is
/// sealed to a key that still exists, and nothing is enrolled if one holder is down or winding
/// down.
pub fn current_cards(plan: &Plan, network: &Network) -> Result<Vec<SignedCard>> {
    let planned: Vec<_> = plan.holders().collect();
    let directory = Directory::new(planned.iter().map(|it| (&it.card).into()).collect(), network);
    let fetched = all_at_once(&planned, |holder| current_card(&holder.card, &directory, network));
    let failures: Vec<_> =
        fetched.iter().filter_map(|card| card.as_ref().err().map(Error::to_string)).collect();
    fetched.into_iter().collect::<Result<_>>().map_err(|first| {
        Error::new(first.kind(), format!("nothing was enrolled:\n  {}", failures.join("\n  ")))
    })
}

/// Splits each of `factors` as `plan` says. `cards` are those of the plan's holders, in order.
pub fn split(
    path_id: &PathId,
    plan: &Plan,
    factors: &[Factor],
    cards: &[SignedCard],
) -> Result<Sharing> {
    let mut sharing = Sharing { splits: Vec::new(), shares: Vec::new() };
    let mut cards = cards.iter();
    for (factor, planned) in factors.iter().zip(&plan.factors) {
        let threshold = planned.threshold;
        let shares = shamir::split(factor, threshold, planned.holders.len(), &mut rng())?;
        test_shares(factor, threshold, &shares)?;
        let holders = shares.iter().zip(cards.by_ref()).map(|(share, card)| Holder {
            name: card.name.clone(),
            url: card.url.clone(),
            identity: card.identity,
            pins: card.pins.clone(),
            commitment: SigningKey::possession(path_id, share).public(),
        });
        sharing.splits.push(Split { threshold, holders: holders.collect() });
        sharing.shares.extend(shares);
    }
    Ok(sharing)
}

/// Sends each holder its share, and fails unless every one of them gives a receipt. `cards` are
/// from [`current_cards`].
pub fn enrol_shares(
    path: &PathInfo,
    plan: &Plan,
    cards: &[SignedCard],
    shares: Vec<Share>,
    owner: &SigningKey,
    network: &Network,
) -> Result<()> {
    let planned: Vec<_> = plan.holders().collect();
    let inquiry = Inquiry::start(path, network, |n, holder| {
        let condition = path.condition.clone();
        let transcript =
            Draft::new(Action::Enrol, path.path_id, condition.hash(), clock::now(), &mut rng())
                .to(holder.identity)
                .attaching(Some(Hex(*holder.commitment.as_bytes())))
                .sign(owner);
        let token = planned[n].token.clone();
        let card = cards[n].clone();
        let enrolment = Enrolment { condition, share: shares[n].clone(), transcript };
        move |custodian: &mut Custodian| {
            enrolment.send(custodian, &token, &card).map(InstructionOutcome::from)
        }
    });
    let report = Report::of_all(path, Action::Enrol, inquiry);
    report.require_unanimous("not every custodian took its share")
}

fn current_card(
    known: &SignedCard,
    directory: &Directory,
    network: &Network,
) -> Result<SignedCard> {
    let mut custodian = Custodian::of_card(known, network).among(directory);
    let fetched = custodian.card();
    let label = text::printable(&format!("{} ({})", known.name, custodian.url()));
    let unfit = |why: String| {
        let message = format!("{label} {why}. Put another custodian in the plan (closing)");
        Error::new(ErrorKind::Refused, message)
    };
    if custodian.sighting().is_disowned {
        return Err(unfit(Failure::Disowned.to_string()));
    }
    let card = fetched.map_err(|it| Error::new(it.kind(), format!("{label} {it}")))?;
    match card.closes.map(human::date) {
        Some(day) => Err(unfit(format!("means to close on {day}, and takes no new path"))),
        None => Ok(card),
    }
}

/// Fails unless each run of `threshold` shares gives the factor back.
fn test_shares(factor: &Factor, threshold: usize, shares: &[Share]) -> Result<()> {
    let points: Vec<_> = (1..).zip(shares.iter().cloned()).collect();
    let mut rebuilt = points.windows(threshold).map(shamir::combine);
    if rebuilt.all(|again| again.is_ok_and(|again| again == *factor)) {
        return Ok(());
    }
    Err(Error::untrusted("the new shares failed their self-test; suspect this computer's memory"))
}
