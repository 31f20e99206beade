//! Sends what is in the outbox. Each lane has its own task, so a hung receiver delays nothing
//! but the notices to that receiver, and no backlog of other notices delays a claim's.

mod email;
mod failure;
pub mod payload;
mod sender;
mod smtp;
mod topic;
mod webhook;
mod wording;

pub use self::sender::{EMAIL_LANES, Report, Sender};
pub use self::topic::{Delivery, Email, RestoreNews, Topic, link_tag};
pub use self::wording::VETO_EVERYWHERE;
