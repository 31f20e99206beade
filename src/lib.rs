//! Wallet keys that open only when a condition is met.
//!
//! The [`wallet`] module and the error types are the stable API. The hidden modules are public
//! only so that this package's binary, tests, benchmarks and fuzz targets can reach them.

#[cfg(all(feature = "custodian", not(unix)))]
compile_error!("the custodian needs a Unix; try `--no-default-features --features cli,oracle`");

mod error;

#[doc(hidden)]
pub mod audit;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "client")]
#[doc(hidden)]
pub mod client;
#[cfg(feature = "custodian")]
#[doc(hidden)]
pub mod custodian;
#[cfg(feature = "oracle")]
#[doc(hidden)]
pub mod oracle;
#[doc(hidden)]
pub mod protocol;
#[doc(hidden)]
pub mod system;
#[cfg(feature = "wallet")]
pub mod wallet;

pub use error::{Error, ErrorKind, Result};
