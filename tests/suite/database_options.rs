//! What a database's URL may say.
