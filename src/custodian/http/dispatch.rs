//! What every request goes through: limits, the check of an operator's token, metrics and logs.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequestParts, RawPathParams, Request as RawRequest};
use axum::http::StatusCode;
use axum::http::header::{self, HeaderValue};
use axum::response::Response;
use futures_util::{FutureExt, StreamExt};
use tokio::time::timeout;

use super::cors::{self, Origins};
use super::rate_limit::{Peer, RefusalCounter};
use super::request::Request;
use super::response::HandlerResult;
use super::route::{Access, Route, Side};
use super::{html, response};
use crate::custodian::daemon::Daemon;
use crate::protocol::Hex;
use crate::protocol::message::MAX_BODY;
use crate::protocol::refusal::{Code, Refusal};
use crate::system::rng;

/// From a request's last byte to its response.
const DEADLINE: Duration = Duration::from_secs(30);
/// A body of up to this many bytes is read even if it is too long. Closing on unread data would
/// reset the connection, and the client might never see why.
const MAX_DRAINED: usize = 16 * MAX_BODY;
/// After a 503. Storage that failed may be back by then, or a balancer may pick another daemon.
const RETRY_UNAVAILABLE_SECS: u64 = 2;
/// After a 429 that is not the rate limit's, such as the log budget's.
const RETRY_LIMITED_SECS: u64 = 60;
const REQUEST_ID: &str = "x-request-id";

/// Takes the requests of one listener to their handlers.
pub struct Dispatcher {
    daemon: Arc<Daemon>,
    side: Side,
    origins: Origins,
    /// Only the public side counts refusals.
    refusals: RefusalCounter,
}

impl Dispatcher {
    /// A dispatcher that has refused nobody yet.
    pub fn new(daemon: Arc<Daemon>, side: Side, origins: Origins) -> Self {
        let refusals = RefusalCounter::new(daemon.folder.settings.limits.refusals_per_minute);
        Self { daemon, side, origins, refusals }
    }

    /// Responds to a request for `route`, even if its handler panics or hangs.
    pub async fn dispatch(self: Arc<Self>, route: &'static Route, request: RawRequest) -> Response {
        let began = Instant::now();
        let peer = *request.extensions().get::<Peer>().expect("the listener names the peer");
        let request_id = request_id(&request);
        let is_shared = self.origins.share(request.uri().path());

        let handling = AssertUnwindSafe(self.handle(route, peer, request)).catch_unwind();
        let result = handling
            .await
            .unwrap_or_else(|_| Err(Code::Unavailable.because("the custodian failed; try again")));

        let refused = result.as_ref().err().map(|refusal| refusal.code);
        self.record(route, peer, &request_id, refused, began.elapsed());
        let mut response = match result {
            Ok(response) => response,
            Err(refusal) if route.is_page() => html::refusal_page(&refusal),
            Err(refusal) => response::problem(refusal),
        };
        let retry_after = self.retry_after(response.status(), peer);
        let headers = response.headers_mut();
        if let Some(seconds) = retry_after {
            headers.insert(header::RETRY_AFTER, seconds.into());
        }
        if is_shared {
            cors::allow_any_origin(headers);
        }
        headers.insert(REQUEST_ID, request_id);
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }

    async fn handle(&self, route: &Route, peer: Peer, request: RawRequest) -> HandlerResult {
        let is_limited = self.side == Side::Public
            && route.access != Access::Unlimited
            && self.refusals.seconds_limited(peer).is_some();

        let (mut head, body) = request.into_parts();
        let client_timeout = self.daemon.folder.settings.limits.client_timeout;
        let body = timeout(client_timeout, read_body(body, route.max_body)).await;
        let body =
            body.map_err(|_| Code::Malformed.because("the body did not arrive in time"))??;
        if is_limited && route.access != Access::Protective {
            return Err(rate_limited());
        }

        let url_parameters = RawPathParams::from_request_parts(&mut head, &()).await.ok();
        let request = Request {
            daemon: self.daemon.clone(),
            head,
            body,
            operator: String::new(),
            url_parameters,
            is_for_page: route.is_page(),
        };
        let result = timeout(DEADLINE, authorise_and_call(route, request)).await;
        let result = result.unwrap_or_else(|_| {
            Err(Code::Unavailable.because("the custodian is too slow just now; try again"))
        });
        // A peer over the limit gets a protective request through only if it succeeds. A failure of
        // our own is still told as that, so that the peer tries again soon.
        let is_hidden = |refusal: &Refusal| is_limited && refusal.code != Code::Unavailable;
        result.map_err(|refusal| if is_hidden(&refusal) { rate_limited() } else { refusal })
    }

    /// In how many seconds a request that got this status is worth sending again.
    fn retry_after(&self, status: StatusCode, peer: Peer) -> Option<u64> {
        match status {
            StatusCode::SERVICE_UNAVAILABLE => Some(RETRY_UNAVAILABLE_SECS),
            StatusCode::TOO_MANY_REQUESTS => {
                Some(self.refusals.seconds_limited(peer).unwrap_or(RETRY_LIMITED_SECS))
            }
            _ => None,
        }
    }

    /// Counts a request in the metrics and towards the rate limit, and writes its diagnostics.
    fn record(
        &self,
        route: &Route,
        peer: Peer,
        request_id: &HeaderValue,
        refused: Option<Code>,
        took: Duration,
    ) {
        let route = route.id;
        let code = refused.map_or("ok", Code::name);
        let request_id = request_id.to_str().unwrap_or_default();
        self.daemon.metrics.request(route, code, took);
        match refused {
            // A flood that is already limited must not fill the diagnostics.
            None | Some(Code::RateLimited) => {
                tracing::debug!(request_id, route, peer = %peer.0, code, "answered");
            }
            Some(refused) => {
                if self.side == Side::Public && refused != Code::Unavailable {
                    self.refusals.add(peer);
                }
                tracing::info!(request_id, route, peer = %peer.0, code, "refused");
            }
        }
    }
}

async fn authorise_and_call(route: &Route, mut request: Request) -> HandlerResult {
    if let Access::Admin(right) = route.access {
        // Boxed, or every public request would carry the room that this step needs.
        let operator = Box::pin(request.identify(request.token_hash()?)).await?;
        operator.check(right)?;
        request.operator = operator.name;
    }
    (route.handler)(request).await
}

async fn read_body(body: Body, max_body: usize) -> Result<Bytes, Refusal> {
    let announced = body.size_hint().lower();
    let mut chunks = body.into_data_stream();
    let mut bytes = Vec::new();
    let mut length = 0;
    while announced <= MAX_DRAINED as u64
        && length <= MAX_DRAINED
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk.map_err(|_| Code::Malformed.because("the body broke off"))?;
        length += chunk.len();
        if length <= max_body {
            bytes.extend_from_slice(&chunk);
        }
    }
    if announced.max(length as u64) > max_body as u64 {
        let detail = format!("this request's body may have {} KiB", max_body / 1024);
        return Err(Code::TooLarge.because(detail));
    }
    Ok(Bytes::from_owner(zeroize::Zeroizing::new(bytes)))
}

/// The client's own id for the request if that is safe to log, and otherwise a random one.
fn request_id(request: &RawRequest) -> HeaderValue {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.".contains(byte);
    match request.headers().get(REQUEST_ID) {
        Some(id) if (1..=64).contains(&id.len()) && id.as_bytes().iter().all(is_plain) => {
            id.clone()
        }
        _ => Hex::<8>::random(&mut rng()).to_string().try_into().expect("hex fits in a header"),
    }
}

fn rate_limited() -> Refusal {
    Code::RateLimited.because("too many requests from this address were refused; wait a minute")
}
