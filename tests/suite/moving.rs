//! Wallets and heirs, when a firm moves, closes, is disowned or shows two histories.
