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
    peer_contradictions: Counter,
}

/// Values that are measured afresh for each scrape.
pub struct Gauges(Registry);

/// The two text formats of metrics. They differ in how a counter's description names it.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    /// Prometheus's own, version 0.0.4, which every scraper and `promtool` can read.
    Prometheus,
    /// OpenMetrics 1.0.
    OpenMetrics,
}

impl Format {
    /// The format for a client that sent this `Accept` header.
    pub fn accepted_by(accept: &str) -> Self {
        let is_asked_for = accept.contains("application/openmetrics-text");
        if is_asked_for { Self::OpenMetrics } else { Self::Prometheus }
    }

    /// Its `Content-Type`.
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Prometheus => "text/plain; version=0.0.4; charset=utf-8",
            Self::OpenMetrics => "application/openmetrics-text; version=1.0.0; charset=utf-8",
        }
    }
}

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
            peer_contradictions: Counter::default(),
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
        registry.register(
            "peer_contradictions",
            "Times that a peer's log was found not to extend what it had signed",
            metrics.peer_contradictions.clone(),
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

    /// Counts a peer that has begun to contradict itself.
    pub fn peer_contradiction(&self) {
        self.peer_contradictions.inc();
    }

    /// The counters and then `gauges`.
    pub fn encode(&self, gauges: &Gauges, format: Format) -> String {
        let mut text = String::new();
        encode_registry(&mut text, &self.registry)
            .and_then(|()| encode_registry(&mut text, &gauges.0))
            .and_then(|()| encode_eof(&mut text))
            .expect("writing to a string cannot fail");
        if format == Format::Prometheus { with_counters_named_in_full(text) } else { text }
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

    /// Adds one with a series for each of `values`, which `label` tells apart.
    pub fn add_labelled(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'static str, u64)>,
    ) {
        let family = Family::<Labels<1>, Gauge<u64, AtomicU64>>::default();
        for (text, value) in values {
            family.get_or_create(&[(label, text)]).set(value);
        }
        self.0.register(name, help, family);
    }
}

/// Turns OpenMetrics, which is all that our library writes, into Prometheus's format. There the
/// description of a counter has `_total` in its name, as its samples do. `# EOF` is a comment.
fn with_counters_named_in_full(mut text: String) -> String {
    let types = text.lines().filter_map(|line| line.strip_prefix("# TYPE "));
    let counters: Vec<_> =
        types.filter_map(|it| it.strip_suffix(" counter")).map(String::from).collect();
    for name in counters {
        for keyword in ["HELP", "TYPE"] {
            text = text
                .replace(&format!("# {keyword} {name} "), &format!("# {keyword} {name}_total "));
        }
    }
    text
}
