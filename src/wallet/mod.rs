//! The owner's, signer's and recipient's side, for wallet makers.
//!
//! Depend on `ctdap` with `default-features = false, features = ["wallet"]`. Every call blocks, so
//! in async code run it on a thread that may block. `examples/wallet.rs` goes through a whole life.
//!
//! | Who | Starts from | To |
//! |---|---|---|
//! | Owner | [`Wallet`], [`Plan`] | make a root or import a mnemonic, and add and replace paths |
//! | Owner | [`WalletFolder`] | list, check and veto paths, without the credential |
//! | Verifier, guardian, supervisor | [`PathInfo`] | sign a [`Transcript`], and send it |
//! | Recipient | [`Kit`] | activate it, and use the [`ControlKey`] of a [`KeyChoice`] |
//! | Recipient | [`Kit::follow`] | find the newest kit that an old sheet leads to |
//! | Anyone in the condition | [`PathInfo::status`] | learn whether the key has left, or can |
//! | A service | [`verify`] | check what a control key signed |

#![warn(missing_docs)]

mod activate;
mod alarms;
mod algorithm;
mod appointment;
mod attestations;
mod beacon;
mod calibration;
mod chains;
mod changes;
mod check;
mod claim;
mod claim_errors;
mod claimant;
mod control_key;
mod cross_check;
mod describe;
mod enrol;
mod every_path;
mod examination;
mod expected;
mod export;
#[cfg(feature = "cli")]
mod export_advice;
mod factors;
mod folder;
mod forwarding;
#[doc(hidden)]
pub mod hd;
mod holding;
mod import;
mod inquiry;
mod instruct;
mod keeping;
mod kept_words;
mod key_choice;
mod key_file;
mod key_pair;
mod layout;
mod mnemonic;
mod notes;
mod outlook;
mod owner;
pub(crate) mod page;
mod paper;
mod parallel;
#[cfg(feature = "cli")]
mod passphrase_traps;
mod plan;
mod prefault;
mod progress;
mod record;
mod record_file;
#[cfg(feature = "cli")]
mod rehearsal;
mod repair;
mod replace;
mod report;
mod rules;
mod sealed;
mod sharing;
mod sheet;
mod signing;
mod steps;
mod trail;
mod watch;
mod watched_path;

pub use self::appointment::Appointment;
pub use self::beacon::fetch_beacon;
pub use self::calibration::{Calibration, calibrate};
pub use self::chains::{Chain, Place};
pub use self::changes::Followed;
pub use self::check::{PathHealth, WalletHealth};
pub use self::claim::{Activation, Attempt, Claim};
pub use self::control_key::{Address, ControlKey};
pub use self::enrol::{Added, Recipient};
pub use self::every_path::Delivery;
pub use self::expected::Expected;
pub use self::export::Export;
pub use self::folder::WalletFolder;
pub use self::holding::{Holding, Origin};
#[cfg(feature = "cli")]
pub(crate) use self::import::{Import, Reading};
pub use self::key_choice::KeyChoice;
pub use self::outlook::{Barrier, Collection, Doubt, Outlook, Standing, Verdict};
pub use self::owner::{NewWallet, Wallet};
pub use self::plan::Plan;
#[cfg(feature = "cli")]
pub(crate) use self::plan::{Answers, Legacy, NamedVerifier};
#[cfg(feature = "cli")]
pub(crate) use self::prefault::PrefaultedMemory;
pub use self::progress::Progress;
#[cfg(feature = "cli")]
pub(crate) use self::rehearsal::Rehearsal;
pub use self::replace::Replacing;
#[doc(hidden)]
pub use self::replace::Takeover;
pub use self::report::{HolderReport, Report};
pub use self::sealed::Secret;
pub use self::signing::{Signed, verify};
#[doc(hidden)]
pub use self::watched_path::{Role, WatchedPath};
pub use crate::client::Network;
pub use crate::protocol::argon::Profile;
pub use crate::protocol::artifact::Holds;
pub use crate::protocol::derive::Context;
pub use crate::protocol::details::{Details, Person};
pub use crate::protocol::kit::{Kit, PathInfo};
pub use crate::protocol::message::State;
pub use crate::protocol::secret::{Credential, Passphrase};
pub use crate::protocol::{Action, PublicKey, SigningKey, Transcript};
