//! Custodians over the years: cards that wind down, firms that watch each other, moves, and
//! rehearsals.

mod firms;
mod guide;
mod in_process;
mod moving;
mod rehearsal;
mod rollback;
mod settings;
mod watching;
mod winding_down;
