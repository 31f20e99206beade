//! The rules, as pure functions. Each takes a [`Case`] (a path's condition and state, and the
//! time) and a verified instruction, and gives a [`Change`] with its log entry, or a refusal.
//!
//! Nothing here reads a clock, a file or a database. Both databases and every route come through
//! here, and the tests in `tests/` follow the tables of `docs/protocol.md`.
//!
//! | To see the rules of | Read |
//! |---|---|
//! | Any transcript | `admission`, `spent`, `budget` |
//! | Enrolment | `enrolment`, `token` |
//! | The card's enrolment key | `key_life` |
//! | A card that closes or is disowned | `winding_down` |
//! | A claim | `claim` |
//! | A note that leads to a newer kit | `forwarding` |
//! | Every other action | `instruction`, then `veto` or `suspension` |
//! | Mail from a firm that closes, or is disowned | `circular` |
//! | Operators | `operator`, `deletion`, `issuing`, `confirmation` |
//! | Time | `clock`, `arrival`, `timers` |
//! | Peers | `peer` |
//! | A restore | `restore` |

pub mod access;
mod address;
mod admission;
mod arrival;
mod budget;
mod case;
mod change;
mod circular;
mod claim;
mod clock;
mod confirmation;
mod customer;
pub mod deletion;
mod enrolment;
pub mod forecast;
pub mod forwarding;
mod instruction;
pub mod issuing;
mod key_life;
mod marks;
mod moment;
mod omitted;
mod operator;
mod parties;
pub mod peer;
mod position;
pub mod restore;
mod served_time;
mod spent;
mod state;
mod suspension;
#[cfg(test)]
pub mod tests;
mod timers;
pub mod token;
mod veto;
mod winding_down;

pub use self::admission::verify;
pub use self::budget::{Account, LARGEST_ENTRY, entry_for_refusal};
pub use self::case::{Case, refusal_of_erased_path};
pub use self::change::{Change, Decision};
pub use self::circular::{Circular, Round};
pub use self::claim::{ClaimDecision, Grant, release};
pub use self::clock::{Clock, Tick};
pub use self::confirmation::confirm_clock;
pub use self::customer::{Customer, NotedCustomer};
pub use self::enrolment::{LostEnrolment, enrol, enrol_again, logs_refused_enrolment};
pub use self::instruction::{instruct, may_see_address_hash};
pub use self::key_life::{CardBasis, KeyLife, SHORTEST_OFFER, Stamp};
pub use self::marks::{Mark, PathNote};
pub use self::moment::Moment;
pub use self::operator::{OperatorAct, operate};
pub use self::parties::OUTSIDER;
pub use self::position::Position;
pub use self::spent::{NonceTable, spent_until};
pub use self::state::{Forwarded, PathState};
pub use self::timers::{Period, Reminder, erasure_due, next_due_ms, nonce_cutoff, take_reminder};
pub use self::veto::{accept_link, veto_by_link};
pub use self::winding_down::{Closing, WindingDown};
