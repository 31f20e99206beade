//! Deciding each kind of job. A function here hands `policy` what it needs, and carries out what
//! comes back. It holds no rule itself, and it is given no database.

pub mod enrolment;
pub mod instruction;
pub mod link;
pub mod operation;
pub mod overdue;
pub mod undelivered;
