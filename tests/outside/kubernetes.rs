//! The manifests, as a real API server judges them.
