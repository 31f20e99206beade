//! Which routes each listener has, and the router that finds a request's route among them.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::extract::Request as RawRequest;
use axum::http::Method;
use axum::routing::{MethodFilter, MethodRouter, on};

use super::cors::{self, Origins};
use super::dispatch::Dispatcher;
use super::route::{Access, Route, Side};
use super::{admin, console, html, link, openapi, peers, public};
use crate::custodian::daemon::Daemon;
use crate::protocol::refusal::Code;

static PUBLIC: LazyLock<Vec<Route>> = LazyLock::new(|| {
    let mut routes = public::routes();
    routes.extend(peers::routes());
    routes.push(openapi::route());
    routes.extend(cors::preflight_routes(&routes));
    routes.extend(link::routes());
    routes.push(style_sheet());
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
    let dispatcher = |origins| Dispatcher::new(daemon.clone(), side, origins);
    match side {
        Side::Public => assemble(dispatcher(Origins::Any), &PUBLIC, public_fallback),
        Side::Admin => assemble(dispatcher(Origins::Own), &ADMIN, |_| &NOT_FOUND),
    }
}

/// The router of the health listener. It has a rate limit of its own, which no probe meets.
pub fn health_router(daemon: &Arc<Daemon>) -> Router {
    let dispatcher = Dispatcher::new(daemon.clone(), Side::Public, Origins::Own);
    assemble(dispatcher, &PROBES, |_| &NOT_A_PROBE)
}

/// `fallback` chooses what responds at an address that none of the `routes` has.
fn assemble(
    dispatcher: Dispatcher,
    routes: &'static [Route],
    fallback: fn(&RawRequest) -> &'static Route,
) -> Router {
    let dispatcher = Arc::new(dispatcher);
    let handler = |route: &'static Route| {
        let dispatcher = dispatcher.clone();
        move |request| dispatcher.dispatch(route, request)
    };
    // It stands where a wrong method is refused, so that a 405's `Allow` names the API's own alone.
    let preflight_handler = |preflight: &'static Route| {
        let dispatcher = dispatcher.clone();
        move |request: RawRequest| {
            let is_preflight = request.method() == Method::OPTIONS;
            dispatcher.dispatch(if is_preflight { preflight } else { &WRONG_METHOD }, request)
        }
    };
    let mut router = Router::new();
    for route in routes {
        let method = MethodFilter::try_from(route.method.clone()).expect("an ordinary method");
        let handling = match method {
            MethodFilter::OPTIONS => MethodRouter::new().fallback(preflight_handler(route)),
            _ => on(method, handler(route)),
        };
        router = router.route(route.path, handling);
    }
    let router = router.method_not_allowed_fallback(handler(&WRONG_METHOD));
    router.fallback(move |request| dispatcher.dispatch(fallback(&request), request))
}

fn public_fallback(request: &RawRequest) -> &'static Route {
    let is_preflight =
        request.method() == Method::OPTIONS && Origins::Any.share(request.uri().path());
    if is_preflight { &cors::PREFLIGHT_OF_NO_ROUTE } else { &NOT_FOUND }
}

fn style_sheet() -> Route {
    Route::new("page-style", Method::GET, html::STYLE_SHEET, async |_| html::style_sheet())
        .access(Access::Unlimited)
}

/// Stands in for a route that does not exist, so that its refusal is counted like any other.
fn refusing(code: Code, detail: &'static str) -> Route {
    Route::new("none", Method::GET, "", move |_| async move { Err(code.because(detail)) })
}
