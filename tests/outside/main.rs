//! The second suite, which needs other programs and the published vectors. `.ci/run` sets it up.
//! A missing tool fails its test; nothing is skipped.

#[path = "../support/mod.rs"]
mod support;

mod browser;
mod console;
mod disks;
mod email;
mod install;
mod paper;
mod postgres;
mod published;
mod terminal;
mod tools;
