//! The notes that a custodian keeps for whoever comes with an old kit.
