//! The way from an old kit to newer ones, through the notes that their holders keep.

use std::collections::BTreeSet;

use super::changes::Followed;
use super::notes::{Listening, Survey, SurveyedHolder};
use super::progress::Progress;
use crate::client::Network;
use crate::protocol::PathId;
use crate::protocol::kit::Kit;
use crate::protocol::note::Forwarding;
use crate::protocol::secret::Credential;
use crate::{Error, ErrorKind, Result};

/// The most kits that are tried after the first. A wallet points every earlier kit straight at its
/// current one, so only stale notes make the way longer than one step.
const MAX_STEPS: usize = 32;

/// The kits that the notes so far lead to.
pub struct Trail<'a> {
    credential: &'a Credential,
    network: &'a Network,
    tried: BTreeSet<PathId>,
    candidates: Vec<Forwarding>,
    /// The kits that may have been replaced, and of which a slow holder has not been heard.
    half_heard: Vec<Kit>,
    /// Whether enough holders serve any kit that was tried.
    has_live_kit: bool,
}

/// One kit on the way, with what its holders have said.
pub struct Stop {
    /// The kit.
    pub kit: Kit,
    /// The `made` of the note that led here. `None` for the kit that the recipient has.
    pub made: Option<u64>,
    /// What its holders have said.
    pub survey: Survey,
}

impl<'a> Trail<'a> {
    /// Begins a way for whoever has these words. Nothing is sent yet.
    pub fn new(credential: &'a Credential, network: &'a Network) -> Self {
        Self {
            credential,
            network,
            tried: BTreeSet::new(),
            candidates: Vec::new(),
            half_heard: Vec::new(),
            has_live_kit: false,
        }
    }

    /// Asks the holders of the recipient's own kit for their notes. `absent` has the places of
    /// those that have just failed to connect.
    pub fn begin(
        &mut self,
        kit: &Kit,
        absent: &[usize],
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Stop> {
        self.visit(kit.clone(), None, absent, progress)
    }

    /// Goes on to the untried kit with the greatest `made`, and asks its holders in turn.
    pub fn go_on(&mut self, progress: &mut dyn FnMut(Progress)) -> Result<Option<Stop>> {
        // A quick holder's note may be stale, and the only good one be with a slow holder.
        while !self.leads_further()
            && !self.has_live_kit
            && let Some(kit) = self.half_heard.pop()
        {
            progress(Progress::Step("waiting for the slower custodians"));
            self.ask(&kit, &[], Listening::ToAll, progress)?;
        }
        self.candidates.retain(|candidate| !self.tried.contains(&candidate.kit.path_id()));
        self.candidates.sort_by_key(|candidate| candidate.made);
        let Some(Forwarding { made, kit }) = self.candidates.pop() else { return Ok(None) };
        if self.tried.len() > MAX_STEPS {
            progress(Progress::Warning(format!(
                "the notes go on beyond {MAX_STEPS} kits. `ctdap path follow` writes the last that \
                 was reached; go on from that"
            )));
            return Ok(None);
        }
        progress(Progress::Step("following a note to a newer kit"));
        self.visit(kit, Some(made), &[], progress).map(Some)
    }

    /// Whether some note leads to a kit that has not been tried.
    pub fn leads_further(&self) -> bool {
        self.candidates.iter().any(|candidate| !self.tried.contains(&candidate.kit.path_id()))
    }

    fn visit(
        &mut self,
        kit: Kit,
        made: Option<u64>,
        absent: &[usize],
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Stop> {
        let survey = self.ask(&kit, absent, Listening::UntilClear, progress)?;
        let may_be_replaced = survey.is_revoked_anywhere || self.leads_further() || made.is_some();
        if survey.was_cut_short && may_be_replaced {
            self.half_heard.push(kit.clone());
        }
        Ok(Stop { kit, made, survey })
    }

    /// Asks a kit's holders, and adds the kits that their notes lead to.
    fn ask(
        &mut self,
        kit: &Kit,
        absent: &[usize],
        listening: Listening,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Survey> {
        let path = kit.path().ok_or_else(|| {
            Error::input("this kit has no custodians, so no note can lead from it to a newer one")
        })?;
        let recipient = kit.recipient_key(self.credential)?;
        let survey = path.survey(&recipient, absent, listening, self.network);
        self.has_live_kit |= survey.is_live;
        self.tried.insert(path.path_id);
        let mut unreadable = None;
        for note in survey.holders.iter().flat_map(|holder| &holder.notes).flatten() {
            match note.open(&path.path_id, self.credential) {
                Ok(forwarding) => self.candidates.extend(forwarding),
                Err(error) => unreadable = Some(error),
            }
        }
        if let Some(error) = unreadable {
            progress(Progress::Warning(format!(
                "a custodian keeps a newer kit that this program cannot read, and a newer program \
                 may: {error}"
            )));
        }
        Ok(survey)
    }
}

impl Stop {
    /// Orders stops so that the greatest is the newest kit: the one with the latest note, but one
    /// that has ended only if all have. An owner may have given up a replacement half way.
    pub fn rank(&self) -> (bool, Option<u64>) {
        (!self.survey.has_ended, self.made)
    }

    /// The error for a newest kit that has ended.
    pub fn dead_end(&self) -> Error {
        let which = if self.made.is_some() { "the newest kit that was found" } else { "this kit" };
        let mut message = format!(
            "{which} was revoked or has expired, and no custodian that answered has a note that \
             leads to a newer one. Look for a newer sheet or kit (revoked)"
        );
        let silent = self.silent_holders();
        if !silent.is_empty() {
            message +=
                &format!("\nOne of these may still have a note, so try again later:{silent}");
        }
        Error::new(ErrorKind::Refused, message)
    }

    /// An indented line for each holder that gave no status, each after a line feed.
    fn silent_holders(&self) -> String {
        let line = |holder: &SurveyedHolder| {
            Some(format!("\n  {} {}", holder.label, holder.notes.as_ref().err()?))
        };
        self.survey.holders.iter().filter_map(line).collect()
    }
}

impl Kit {
    /// Finds the newest kit that this one leads to, and makes no claim. `None` if this kit is the
    /// newest, and enough of its holders still serve it. It fails if the newest has ended, or if
    /// too few holders answer to tell. Of a newer kit that none has revoked, it only warns.
    pub fn follow(
        &self,
        credential: &Credential,
        network: &Network,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Option<Followed>> {
        progress(Progress::Step("asking the custodians for a newer kit"));
        let mut trail = Trail::new(credential, network);
        let mut newest = trail.begin(self, &[], progress)?;
        while let Some(stop) = trail.go_on(progress)? {
            newest = std::cmp::max_by_key(newest, stop, Stop::rank);
        }
        if newest.survey.has_ended && !trail.leads_further() {
            return Err(newest.dead_end());
        }
        if !newest.survey.is_live && !trail.leads_further() {
            let doubt = format!(
                "too few custodians answered to tell whether there is a newer kit:{}",
                newest.silent_holders()
            );
            if newest.made.is_none() || newest.survey.is_revoked_anywhere {
                let advice = "Try again later. If one has a new address, add --moved NAME=URL";
                return Err(Error::new(ErrorKind::Unreachable, format!("{doubt}\n{advice}")));
            }
            progress(Progress::Warning(format!("of the kit that was found, {doubt}")));
        }
        Ok(newest.made.map(|_| Followed::between(self, newest.kit)))
    }
}
