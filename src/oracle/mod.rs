//! A verifier that runs by itself: it attests only what a quorum of its sources agrees on.

mod api_key;
mod config;
mod node_error;
mod number;
mod predicate;
mod round;
mod secrets;
mod source;

use std::path::{Path, PathBuf};
use std::time::Duration;

use self::config::Config;
pub use self::number::Number;
pub use self::round::{Reading, Round};
use self::source::Source;
use crate::Result;
use crate::error::require;
use crate::protocol::kit::PathInfo;
use crate::protocol::primitives::sha256;
use crate::protocol::{Action, Hex, SigningKey, Transcript, json};
use crate::system::files::{self, Access};
use crate::system::text;

/// One of a path's verifiers, with the sources that it goes by.
pub struct Oracle {
    path: PathInfo,
    key: SigningKey,
    quorum: usize,
    sources: Vec<Source>,
    evidence_folder: PathBuf,
    /// The file that holds the attestation, for as long as the test holds.
    pub out: PathBuf,
    /// The pause between rounds, when it runs as a service.
    pub interval: Duration,
}

impl Oracle {
    /// Reads an oracle's TOML file, and the key and the path that it names.
    pub fn read(file: &Path) -> Result<Self> {
        files::read_with(file, |text| Self::parse(text, files::parent(file)))
    }

    /// As [`Self::read`], from the file's text. File names in it are relative to `folder`.
    /// Fails unless the key is one of the path's verifiers.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        let config: Config = text::toml(text)?;
        let sources = config.sources(text, folder)?;
        let quorum = config.quorum(text)?;
        let key = config.read_key(folder)?;
        let path = PathInfo::read(&folder.join(&config.path))?;
        path.check_signer(Action::Release, &key.public())?;
        Ok(Self {
            path,
            key,
            quorum,
            sources,
            evidence_folder: config.evidence_folder(folder),
            out: folder.join(&config.out),
            interval: config.interval(),
        })
    }

    /// Asks every source. Nothing is signed or written until [`Self::conclude`].
    pub fn ask(&self) -> Round {
        Round::ask(&self.sources, self.quorum, self.path.path_id)
    }

    /// Writes the evidence and the attestation if the round reached the quorum, and gives the
    /// evidence's file. Otherwise it removes any attestation that it left before.
    pub fn conclude(&self, round: &Round) -> Result<Option<PathBuf>> {
        require!(
            !self.out.exists() || Transcript::read(&self.out).is_ok_and(|old| self.is_own(&old)),
            "{} is not an attestation of this oracle's, and is never overwritten",
            self.out.display()
        );
        if round.agreed < self.quorum {
            files::remove(&self.out)?;
            return Ok(None);
        }
        // The evidence goes first, so that a crash leaves no attestation without it.
        let evidence = json::pretty(round);
        let hash = sha256(&[evidence.as_bytes()]);
        let evidence_file = self.evidence_folder.join(format!("{}.json", Hex(hash)));
        files::create_folder(&self.evidence_folder)?;
        files::replace(&evidence_file, evidence, Access::Public)?;
        let attestation = self.path.sign(Action::Release, &self.key, Some(hash))?;
        files::replace(&self.out, attestation.to_json(), Access::Public)?;
        Ok(Some(evidence_file))
    }

    fn is_own(&self, transcript: &Transcript) -> bool {
        transcript.action() == Action::Release
            && transcript.body.path_id == self.path.path_id
            && transcript.signer == self.key.public()
    }
}
