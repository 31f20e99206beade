//! Hardware security modules that differ from SoftHSM.
