//! The actions that a transcript can ask for, and the form that each demands of it.

use super::bytes::named_enum;

named_enum!(
    /// What a transcript asks for.
    #[non_exhaustive]
    Action {
        /// The owner stores a share.
        Enrol = "enrol",
        /// A verifier attests that the statement holds.
        Release = "release",
        /// The recipient opens a claim, or collects it.
        Claim = "claim",
        /// The owner or a guardian closes any claim and voids the attestations so far.
        Veto = "veto",
        /// The owner gives a sign of life, which is a veto too.
        CheckIn = "check-in",
        /// A supervisor stops all claims.
        Suspend = "suspend",
        /// A supervisor lifts their own suspension.
        Resume = "resume",
        /// The owner or a supervisor has the share erased.
        Revoke = "revoke",
        /// The owner sets the address for notices.
        Contact = "contact",
        /// Anyone in the condition reads the state.
        Status = "status",
        /// The recipient's key leaves a note that leads to a newer kit.
        Forward = "forward",
    }
);

/// Whether an action's transcript has an attachment.
#[derive(Clone, Copy, PartialEq)]
enum Attachment {
    Needed,
    Optional,
    Forbidden,
}

// Each match names every action, so that the compiler asks about a new one.
#[doc(hidden)]
impl Action {
    /// Whether it can only ever protect, and so is never stale or void. A `check-in` is not one of
    /// these: it restarts the silence, so an old one could keep an heir out.
    pub fn only_protects(self) -> bool {
        match self {
            Self::Veto | Self::Suspend | Self::Revoke => true,
            Self::Enrol
            | Self::Release
            | Self::Claim
            | Self::CheckIn
            | Self::Resume
            | Self::Contact
            | Self::Status
            | Self::Forward => false,
        }
    }

    /// Whether its transcript must be addressed to one custodian. The others may be.
    pub fn names_custodian(self) -> bool {
        match self {
            Self::Enrol | Self::Claim | Self::Contact | Self::Status | Self::Forward => true,
            Self::Release
            | Self::Veto
            | Self::CheckIn
            | Self::Suspend
            | Self::Resume
            | Self::Revoke => false,
        }
    }

    /// Whether its transcript must have an attachment.
    pub(super) fn needs_attachment(self) -> bool {
        self.attachment() == Attachment::Needed
    }

    /// Whether its transcript must have no attachment.
    pub fn forbids_attachment(self) -> bool {
        self.attachment() == Attachment::Forbidden
    }

    fn attachment(self) -> Attachment {
        match self {
            Self::Enrol | Self::Claim | Self::Contact | Self::Forward => Attachment::Needed,
            Self::Release | Self::Suspend | Self::Resume | Self::Revoke => Attachment::Optional,
            Self::Veto | Self::CheckIn | Self::Status => Attachment::Forbidden,
        }
    }
}
