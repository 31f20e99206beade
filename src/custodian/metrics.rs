//! Prometheus metrics. No label holds a path, a key or an address.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::encoding::text::{encode_eof, encode_registry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

const PREFIX: &str = "ctdap";

type Labels<const N: usize> = [(&'static str, &'static str); N];

/// What one daemon has counted since it started.
pub struct Metrics {
    registry: Registry,
    requests: Family<Labels<2>, Counter>,
    latency: Family<Labels<1>, Histogram, fn() -> Histogram>,
    batch_size: Histogram,
    repairs: Counter,
    evictions: Counter,
}

/// Values that are measured afresh for each scrape.
pub struct Gauges(Registry);

impl Metrics {
    /// All counters at zero.
    pub fn new() -> Self {
        let latency_histogram = || Histogram::new(exponential_buckets(0.0005, 2.0, 15));
        let mut metrics = Self {
            registry: Registry::with_prefix(PREFIX),
            requests: Family::default(),
            latency: Family::new_with_constructor(latency_histogram),
            batch_size: Histogram::new(exponential_buckets(1.0, 2.0, 9)),
            repairs: Counter::default(),
            evictions: Counter::default(),
        };
        let registry = &mut metrics.registry;
        registry.register(
            "requests",
            "Requests by route and outcome: ok, or the refusal's code",
            metrics.requests.clone(),
        );
        registry.register(
            "request_duration_seconds",
            "From a request's head to its answer",
            metrics.latency.clone(),
        );
        registry.register("batch_size", "Jobs in one transaction", metrics.batch_size.clone());
        registry.register(
            "mirror_repairs",
            "Cells and files mended from another mirror",
            metrics.repairs.clone(),
        );
        registry.register(
            "connections_evicted",
            "Connections closed to make room for a new one",
            metrics.evictions.clone(),
        );
        metrics
    }

    /// Counts a request to the route with this id. `code` is `ok`, or that of its refusal.
    pub fn request(&self, route: &'static str, code: &'static str, took: Duration) {
        self.requests.get_or_create(&[("route", route), ("code", code)]).inc();
        self.latency.get_or_create(&[("route", route)]).observe(took.as_secs_f64());
    }

    /// Counts a batch in which the writer took this many jobs.
    pub fn batch(&self, jobs: usize) {
        self.batch_size.observe(jobs as f64);
    }

    /// Counts cells and files of the keyring that were mended from another mirror.
    pub fn repairs(&self, count: u64) {
        self.repairs.inc_by(count);
    }

    /// The sum of all [`Self::repairs`], from which a scrub tells its own.
    pub fn repairs_so_far(&self) -> u64 {
        self.repairs.get()
    }

    /// Counts a connection that was closed to make room for a new one.
    pub fn eviction(&self) {
        self.evictions.inc();
    }

    /// The counters and then `gauges`, in the OpenMetrics text format.
    pub fn encode(&self, gauges: &Gauges) -> String {
        let mut text = String::new();
        encode_registry(&mut text, &self.registry)
            .and_then(|()| encode_registry(&mut text, &gauges.0))
            .and_then(|()| encode_eof(&mut text))
            .expect("writing to a string cannot fail");
        text
    }
}

impl Gauges {
    /// None yet.
    pub fn new() -> Self {
        Self(Registry::with_prefix(PREFIX))
    }

    /// Adds one, after those that are there.
    pub fn add(&mut self, name: &str, help: &str, value: impl Into<u64>) {
        let gauge = Gauge::<u64, AtomicU64>::default();
        gauge.set(value.into());
        self.0.register(name, help, gauge);
    }
}
