//! Custodians over the years: cards that wind down, firms that watch each other, and rehearsals.

mod winding_down;
