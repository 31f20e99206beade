//! The second suite, which needs other programs and the published vectors. `.ci/run` sets it up.
//!
//! No test skips itself: a missing tool or vector is a failure. In a clone that has no vectors,
//! `.ci/run` leaves out the module `published`, and names each of its tests.

#[path = "../support/mod.rs"]
mod support;

mod acme;
mod browser;
mod console;
mod database_servers;
mod disks;
mod electrum;
mod email;
mod guide;
mod haproxy;
mod hsm;
mod image;
mod install;
mod kubernetes;
mod monitoring;
mod paper;
mod postgres;
mod published;
mod terminal;
mod tools;
mod upgrade;
mod volumes;
