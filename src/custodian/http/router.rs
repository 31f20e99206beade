//! Which routes each listener has, and the router that finds a request's route among them.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::http::Method;
use axum::routing::{MethodFilter, on};

use super::dispatch::Dispatcher;
use super::route::{Access, Route, Side};
use super::{admin, console, html, link, openapi, public};
use crate::custodian::daemon::Daemon;
use crate::protocol::refusal::Code;

static PUBLIC: LazyLock<Vec<Route>> = LazyLock::new(|| {
    let mut routes = public::routes();
    routes.extend(link::routes());
    routes.extend([openapi::route(), style_sheet()]);
    routes
});

static ADMIN: LazyLock<Vec<Route>> = LazyLock::new(|| {
    let mut routes = admin::routes();
    routes.extend(console::routes());
    // For `ctdap health` behind a balancer, and for operators who follow a new TLS key.
    routes.extend(public::probe_routes());
    routes.push(public::card_route());
    routes.push(style_sheet());
    routes
});

static PROBES: LazyLock<Vec<Route>> = LazyLock::new(public::probe_routes);

static NOT_A_PROBE: LazyLock<Route> =
    LazyLock::new(|| refusing(Code::NotFound, "this listener has only /healthz and /readyz"));

static NOT_FOUND: LazyLock<Route> =
    LazyLock::new(|| refusing(Code::NotFound, "there is no such route; see /openapi.yaml"));

static WRONG_METHOD: LazyLock<Route> = LazyLock::new(|| {
    refusing(Code::MethodNotAllowed, "this route takes another method; see /openapi.yaml")
});

/// The router of one listener. It and its clones share one count of refusals.
pub fn router(daemon: &Arc<Daemon>, side: Side) -> Router {
    let routes: &[Route] = match side {
        Side::Public => &PUBLIC,
        Side::Admin => &ADMIN,
    };
    assemble(Dispatcher::new(daemon.clone(), side), routes, &NOT_FOUND)
}

/// The router of the health listener. It has a rate limit of its own, which no probe meets.
pub fn health_router(daemon: &Arc<Daemon>) -> Router {
    assemble(Dispatcher::new(daemon.clone(), Side::Public), &PROBES, &NOT_A_PROBE)
}

fn assemble(dispatcher: Dispatcher, routes: &'static [Route], not_found: &'static Route) -> Router {
    let dispatcher = Arc::new(dispatcher);
    let handler = |route: &'static Route| {
        let dispatcher = dispatcher.clone();
        move |request| dispatcher.dispatch(route, request)
    };
    let mut router = Router::new();
    for route in routes {
        let method = MethodFilter::try_from(route.method.clone()).expect("an ordinary method");
        router = router.route(route.path, on(method, handler(route)));
    }
    router.fallback(handler(not_found)).method_not_allowed_fallback(handler(&WRONG_METHOD))
}

fn style_sheet() -> Route {
    Route::new("page-style", Method::GET, "/style.css", async |_| html::style_sheet())
        .access(Access::Unlimited)
}

/// Stands in for a route that does not exist, so that its refusal is counted like any other.
fn refusing(code: Code, detail: &'static str) -> Route {
    Route::new("none", Method::GET, "", move |_| async move { Err(code.because(detail)) })
}
