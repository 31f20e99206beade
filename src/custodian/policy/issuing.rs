//! Who may issue which token.
