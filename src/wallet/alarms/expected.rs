//! What an owner can say that they expected.

use crate::protocol::bytes::named_enum;
use crate::wallet::record::PathRecord;
use crate::wallet::{Report, Standing, State};

named_enum!(
    /// What an owner can acknowledge, so that a check no longer raises the alarm for it.
    #[non_exhaustive]
    Expected {
        /// The releases so far, and that a restored holder cannot rule one out.
        Release = "release",
        /// That the path will expire, or has.
        Expiry = "expiry",
        /// That the path was revoked.
        Revocation = "revocation",
        /// The suspensions that stand.
        Suspension = "suspension",
        /// That a holder no longer sends e-mail.
        NoMail = "no-mail",
        /// That the wallet no longer has the path's kit. The path is still watched.
        MissingKit = "missing-kit",
    }
);

impl PathRecord {
    /// Acknowledges what `report` shows, and nothing that comes later.
    pub fn acknowledge(&mut self, expected: Expected, report: Option<&Report>) {
        let answers = report.into_iter().flat_map(|report| &report.holders);
        for (own, said) in self.holders.iter_mut().zip(answers) {
            match expected {
                Expected::Release => {
                    own.expected_releases = own.signed.releases;
                    let doubted = own.signed.uncertain.then_some(said.generation);
                    own.expected_doubt = own.expected_doubt.max(doubted);
                }
                Expected::Suspension if said.state == Some(State::Suspended) => {
                    let entry = said.suspension_entry.unwrap_or_default();
                    own.expected_suspension = own.expected_suspension.max(Some(entry));
                }
                Expected::NoMail => own.sends_mail &= said.notices != Some(false),
                _ => {}
            }
        }
        let outlook = report.and_then(|report| report.outlook.as_ref());
        let is_for_whole_path = match expected {
            Expected::Release => outlook.is_some_and(|it| it.standing == Standing::Opened),
            Expected::Suspension | Expected::NoMail => false,
            Expected::Expiry | Expected::Revocation | Expected::MissingKit => true,
        };
        if is_for_whole_path {
            self.acknowledged.insert(expected);
        }
    }
}
