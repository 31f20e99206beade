//! How a long call tells its caller what is going on.

/// What a long call reports as it goes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Progress {
    /// It has begun this step, which is named in words for the user.
    Step(&'static str),
    /// Something that the user should hear, and that did not stop the call.
    Warning(String),
    /// News for the user that is no fault, in whole sentences that are safe to print.
    Notice(String),
}
