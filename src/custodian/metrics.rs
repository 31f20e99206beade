//! Prometheus metrics. No label holds a path, a key or an address.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::encoding::text::{encode_eof, encode_registry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub struct Metrics {
    registry: Registry,
    requests: Family<Labels<2>, Counter>,
    latency: Family<Labels<1>, Histogram, fn() -> Histogram>,
    batch_size: Histogram,
    repairs: Counter,
    pub evictions: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("ctdap"),
            requests: Family::default(),
            latency: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.0005, 2.0, 15))
            }),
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

    pub fn request(&self, route: &'static str, code: &'static str, took: Duration) {
        self.requests.get_or_create(&[("route", route), ("code", code)]).inc();
        self.latency.get_or_create(&[("route", route)]).observe(took.as_secs_f64());
    }

    pub fn batch(&self, jobs: usize) {
        self.batch_size.observe(jobs as f64);
    }

    pub fn repairs(&self, count: u64) {
        self.repairs.inc_by(count);
    }

    pub fn repairs_so_far(&self) -> u64 {
        self.repairs.get()
    }

    /// The counters, and `gauges` as they were just measured: name, help and value.
    pub fn encode(
        &self,
        gauges: impl IntoIterator<Item = (&'static str, &'static str, u64)>,
    ) -> String {
        let mut measured = Registry::with_prefix("ctdap");
        for (name, help, value) in gauges {
            let gauge = Gauge::<u64, AtomicU64>::default();
            gauge.set(value);
            measured.register(name, help, gauge);
        }
        let mut text = String::new();
        let encoded = encode_registry(&mut text, &self.registry)
            .and_then(|()| encode_registry(&mut text, &measured));
        encoded.and_then(|()| encode_eof(&mut text)).expect("writing to a string cannot fail");
        text
    }
}
