//! The metrics and the alerts, as promtool judges them.
