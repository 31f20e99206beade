//! What an owner can say that they expected.

use crate::protocol::bytes::named_enum;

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
        /// That the recipient has the current sheet, so that those earlier ones which no longer
        /// lead to it are of no matter.
        NewSheet = "new-sheet",
        /// That the recipient's sheet has been given the URLs at which its holders now are.
        NewAddress = "new-address",
    }
);
