//! What a check asks beyond each holder's status: what the holders have seen of each other, and
//! whether the recipient's sheet would still find them.

use super::inquiry::{Answer, Inquiry, left_out};
use super::record::PathRecord;
use super::report::{HolderReport, Report};
use crate::Result;
use crate::client::{Comparison, Custodian, Failure, Network};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::kit::{Holder, PathInfo};
use crate::protocol::peers::{Peer, PeerList};
use crate::protocol::{PublicKey, SigningKey};

const TWO_HISTORIES: &str = "it shows two histories: its log contradicts a checkpoint that it \
    signed, and that another of this path's custodians has kept. It may have been rolled back";

/// Whether someone who has nothing but the printed sheet would find a holder.
#[derive(Clone, Copy, PartialEq)]
pub enum Findable {
    /// They would, or the holder does not answer the owner either.
    Yes,
    /// They would with the `--moved` that the owner has just given.
    IfTold,
    /// Only what this computer remembers leads to it.
    No,
    /// They would find another machine, which has missed what the owner's has recorded.
    OnlyAnOldCopy,
}

impl Findable {
    /// Whether the check counts on it.
    pub fn counts(self) -> bool {
        matches!(self, Self::Yes | Self::IfTold)
    }
}

/// The answer to a question that is asked after a status, when the card has been read already.
struct Afterthought<T>(T);

impl<T: Send + 'static> Answer for Afterthought<T> {
    fn is_complete(&self) -> bool {
        true
    }
}

impl PathInfo {
    /// Asks the holders that answered what they have kept of each other, and sets aside the status
    /// of each that is disowned or shows two histories. It gives those whose logs could not be
    /// compared. The caller has the report judged again.
    pub(super) fn compare_histories(&self, report: &mut Report, network: &Network) -> Vec<String> {
        if report.holders.len() < 2 {
            return Vec::new();
        }
        let identities: Vec<_> = self.holders().map(|holder| holder.identity).collect();
        let lists = self.ask_again(report, network, |_| {
            let identities = identities.clone();
            Some(move |custodian: &mut Custodian| custodian.peers(&identities))
        });
        let peers: Vec<_> = lists.into_iter().flatten().flat_map(|it: PeerList| it.peers).collect();
        let about =
            |identity: PublicKey| peers.iter().filter(move |it| it.card.identity == identity);
        for (place, identity) in identities.iter().enumerate() {
            if about(*identity).any(|peer| peer.card.disowned) {
                report.set_aside(place, Failure::Disowned);
            }
        }

        // Each current checkpoint is read after the kept ones, so an honest log can only be longer.
        let kept_of = |place: usize| -> Vec<Checkpoint> {
            let mut kept: Vec<_> =
                about(identities[place]).filter_map(Peer::verified_checkpoint).collect();
            kept.dedup();
            kept
        };
        let comparisons = self.ask_again(report, network, |place| {
            let kept = Some(kept_of(place)).filter(|kept| !kept.is_empty())?;
            Some(move |custodian: &mut Custodian| Ok(custodian.compare_log(&kept)))
        });
        let mut uncompared = Vec::new();
        for (place, comparison) in comparisons.into_iter().enumerate() {
            match comparison {
                Some(Comparison::Contradiction) => {
                    report.set_aside(place, Failure::Untrusted(TWO_HISTORIES.into()));
                }
                Some(Comparison::Unknown) => uncompared.push(report.holders[place].holder.clone()),
                Some(Comparison::Consistent) | None => {}
            }
        }
        uncompared
    }

    /// For each holder, whether the recipient would find it. They have none of this computer's
    /// memory, so where that has helped, the holders are looked for again without it.
    pub(super) fn findable_from_sheet(
        &self,
        report: &Report,
        record: &PathRecord,
        owner: &SigningKey,
        network: &Network,
    ) -> Result<Vec<Findable>> {
        let needs_look = |(holder, said): (&Holder, &HolderReport)| {
            said.state.is_some() && said.sighting.url != holder.url.trim_end_matches('/')
        };
        let holders = || self.holders().zip(&report.holders);
        if !holders().any(needs_look) {
            return Ok(vec![Findable::Yes; report.holders.len()]);
        }
        let written = record.written_urls.iter().map(|(who, url)| (who.to_string(), url.clone()));
        let stranger = Network { memory: None, moved: written.collect(), ..network.clone() };
        let found = self.status(owner, &stranger)?.holders;
        let judge = |((holder, said), found): ((&Holder, &HolderReport), HolderReport)| {
            // It was asked later, so the same machine can only be further on.
            let is_behind = found.last_change < said.last_change || found.note != said.note;
            match found.state {
                _ if !needs_look((holder, said)) => Findable::Yes,
                Some(_) if is_behind => Findable::OnlyAnOldCopy,
                Some(_) => Findable::Yes,
                None if network.moved_to(&holder.name, holder.identity).is_some() => {
                    Findable::IfTold
                }
                None => Findable::No,
            }
        };
        Ok(holders().zip(found).map(judge).collect())
    }

    /// Does a job at each holder that has answered in `report`, and for whose place there is one.
    fn ask_again<T, J>(
        &self,
        report: &Report,
        network: &Network,
        job_for: impl Fn(usize) -> Option<J>,
    ) -> Vec<Option<T>>
    where
        T: Send + 'static,
        J: Fn(&mut Custodian) -> Result<T, Failure> + Send + 'static,
    {
        let job_for = |place: usize| report.holders[place].state.and_then(|_| job_for(place));
        if (0..report.holders.len()).all(|place| job_for(place).is_none()) {
            return report.holders.iter().map(|_| None).collect();
        }
        let mut inquiry = Inquiry::start(self, network, |place, _| {
            let job = job_for(place);
            move |custodian: &mut Custodian| {
                job.as_ref().ok_or_else(left_out)?(custodian).map(Afterthought)
            }
        });
        inquiry.wait_for_all();
        inquiry.finish().map(|(_, result)| Some(result.ok()?.0)).collect()
    }
}
