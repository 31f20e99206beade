//! What an owner should act on, from one path's outlook and the wallet's record of it.
//!
//! Each alarm begins with its cause, and names the one command that ends it.

mod alarm;
mod checkup;
mod commands;
mod holders;
mod path;
mod sheets;

pub use self::alarm::Alarm;
pub use self::checkup::Checkup;
pub use self::commands::replace_command;
pub use self::path::{
    damaged_details, earlier_owner_key, missing_kit, of_path, share_came_back, unreadable_record,
};
pub use self::sheets::{
    SheetFindings, lost_earlier_kit, of_current_sheet, of_earlier_sheet, old_copies,
};
