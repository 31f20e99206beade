//! Cross-origin requests (CORS), by which a web page from anywhere calls the public API.
//!
//! That is safe because the API takes no cookie: all that a request may do rests on its signatures
//! and its token. The veto link's page is left out, since its address is a secret and it shows the
//! path's statement.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use axum::http::header::{self, HeaderMap, HeaderValue};
use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;

use super::html::STYLE_SHEET;
use super::link;
use super::request::Request;
use super::response::HandlerResult;
use super::route::{Access, Route};

/// Named one by one, because a `*` does not cover `Authorization`.
const ALLOWED_HEADERS: &str = "Content-Type, Authorization";
/// How long a browser may keep a preflight's answer. Chromium keeps none for longer.
const MAX_AGE_SECS: u32 = 7200;
/// A browser asks this before a public page may call an address on a private network.
const ASKS_PRIVATE_NETWORK: &str = "access-control-request-private-network";
const ALLOWS_PRIVATE_NETWORK: &str = "access-control-allow-private-network";

/// The preflight of an address that has no route. It succeeds, or a page could not read the 404
/// that follows, and would take a custodian that lacks a later route for a dead one.
pub static PREFLIGHT_OF_NO_ROUTE: LazyLock<Route> =
    LazyLock::new(|| preflight_route("", &["GET", "POST", "PUT"]));

/// Which web pages may read a listener's responses.
#[derive(Clone, Copy, PartialEq)]
pub enum Origins {
    /// Those of any origin, but for the responses that are pages themselves.
    Any,
    /// Only those that the listener serves itself.
    Own,
}

impl Origins {
    /// Whether any page may read the response to a request for the URL path `address`. It goes by
    /// the address and not the route, so that a page's 404 and 405 are left out too.
    pub fn share(self, address: &str) -> bool {
        self == Self::Any && !address.starts_with(link::PREFIX) && address != STYLE_SHEET
    }
}

/// One `OPTIONS` route for each address of `api`, which names the methods that it has there.
pub fn preflight_routes(api: &[Route]) -> Vec<Route> {
    let mut methods_at = BTreeMap::<_, Vec<_>>::new();
    for route in api {
        methods_at.entry(route.path).or_default().push(route.method.as_str());
    }
    methods_at.into_iter().map(|(path, methods)| preflight_route(path, &methods)).collect()
}

/// Lets any page read the response that has these headers, and learn when to try again.
pub fn allow_any_origin(headers: &mut HeaderMap) {
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("Retry-After"));
}

/// It needs no keys and meets no rate limit: a browser sends no veto whose preflight has failed.
fn preflight_route(path: &'static str, methods: &[&str]) -> Route {
    let methods = HeaderValue::try_from(methods.join(", ")).expect("methods fit in a header");
    let handler = move |request| preflight(request, methods.clone());
    Route::new("preflight", Method::OPTIONS, path, handler).access(Access::Unlimited)
}

async fn preflight(request: Request, methods: HeaderValue) -> HandlerResult {
    let mut headers = HeaderMap::new();
    headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, methods);
    headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, HeaderValue::from_static(ALLOWED_HEADERS));
    headers.insert(header::ACCESS_CONTROL_MAX_AGE, MAX_AGE_SECS.into());
    if request.header(ASKS_PRIVATE_NETWORK) == Some("true") {
        headers.insert(ALLOWS_PRIVATE_NETWORK, HeaderValue::from_static("true"));
    }
    Ok((StatusCode::NO_CONTENT, headers).into_response())
}
