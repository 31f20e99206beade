//! Rules of forecast.
