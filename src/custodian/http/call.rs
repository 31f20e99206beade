//! What every request goes through: limits, authentication, problem documents, metrics and logs.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::StatusCode;
use axum::http::header::{self, HeaderValue};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use futures_util::{FutureExt, StreamExt};
use serde::Serialize;
use tokio::time::timeout;

use super::Side;
use super::refusals::Peer;
use super::routes::{Access, Route};
use crate::custodian::daemon::Daemon;
use crate::custodian::folder::ADMIN_TOKEN;
use crate::custodian::ledger::tokens::{self, Role};
use crate::protocol::json::{self, Json};
use crate::protocol::message::{MAX_BODY, Problem};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hash, Hex};
use crate::system::{clock, files, rng};

/// From a request's last byte to its answer.
const DEADLINE: Duration = Duration::from_secs(30);
/// The operator whose token is the file `admin.token`.
pub const ROOT: &str = "admin";

pub type Answer = Result<Response, Refusal>;

pub struct Call {
    pub daemon: Arc<Daemon>,
    pub route: &'static Route,
    pub parts: Parts,
    pub body: Bytes,
    /// On routes that demand a token, whose it is.
    pub operator: String,
    params: Option<RawPathParams>,
}

impl Call {
    pub fn json<T: Json>(&self) -> Result<T, Refusal> {
        Ok(T::from_bytes(&self.body)?)
    }

    pub fn param<T: FromStr<Err = crate::Error>>(&self, name: &str) -> Result<T, Refusal> {
        let text =
            self.params.iter().flatten().find(|(key, _)| *key == name).map_or("", |(_, text)| text);
        Ok(text.parse().map_err(|error: crate::Error| error.within(name))?)
    }

    pub fn query(&self) -> Result<Form, Refusal> {
        let query = Form::parse(self.parts.uri.query().unwrap_or_default().as_bytes())?;
        // A page's form sends its empty fields. From a script, one is a variable that was not set.
        if !self.route.is_page() && query.0.values().any(String::is_empty) {
            return Err(Code::Malformed.because("a parameter is empty; leave it out"));
        }
        Ok(query)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.parts.headers.get(name)?.to_str().ok()
    }

    pub fn bearer(&self) -> Result<Hash, Refusal> {
        let token = self.header("authorization").and_then(|value| value.split_once(' '));
        let token = token.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        token
            .map(|(_, token)| tokens::hash(token.trim()))
            .ok_or_else(|| Code::BadToken.because("send a token, as `Authorization: Bearer TOKEN`"))
    }

    /// The name and role behind an operator's token.
    pub async fn identify(&self, token: Hash) -> Result<(String, Role), Refusal> {
        // Read each time, so that replacing the file revokes the old token.
        if files::read_token(&self.daemon.folder.path(ADMIN_TOKEN))
            .is_ok_and(|root| tokens::hash(&root) == token)
        {
            return Ok((ROOT.into(), Role::Operator));
        }
        let keys = self.daemon.unsealed()?.keys.clone();
        let found =
            async { tokens::read(&mut self.daemon.ledger.db().await?, &[token], &keys).await }
                .await
                .map_err(unavailable)?;
        let good = found
            .into_iter()
            .find(|(_, token)| token.role != Role::Enrolment && token.is_good(clock::now()));
        good.map(|(_, token)| (token.name, token.role))
            .ok_or_else(|| Code::BadToken.because("this is not a current operator's token"))
    }
}

/// The fields of a query or a form. An empty one counts as absent.
pub struct Form(HashMap<String, String>);

impl Form {
    pub fn parse(bytes: &[u8]) -> Result<Self, Refusal> {
        let mut fields = HashMap::new();
        for (name, value) in url::form_urlencoded::parse(bytes).into_owned() {
            if value.chars().any(char::is_control) || fields.insert(name, value).is_some() {
                return Err(Code::Malformed
                    .because("a parameter is repeated, or holds a control character"));
            }
        }
        Ok(Self(fields))
    }

    pub fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub fn get<T: FromStr<Err: std::fmt::Display>>(
        &self,
        name: &str,
    ) -> Result<Option<T>, Refusal> {
        let text = Some(self.text(name)).filter(|text| !text.is_empty());
        text.map(str::parse)
            .transpose()
            .map_err(|error| Code::Malformed.because(format!("{name}: {error}")))
    }
}

pub async fn dispatch(
    daemon: Arc<Daemon>,
    route: &'static Route,
    side: Side,
    request: Request,
) -> Response {
    let began = Instant::now();
    let peer = *request.extensions().get::<Peer>().expect("the listener names the peer");
    let request_id = request.headers().get("x-request-id").filter(|id| is_plain_id(id)).cloned();
    let request_id = request_id
        .unwrap_or_else(|| Hex::<8>::random(&mut rng()).to_string().try_into().expect("hex"));

    let limited =
        side == Side::Public && route.access != Access::Unlimited && daemon.refusals.is_over(peer);
    let answer =
        AssertUnwindSafe(handle(daemon.clone(), route, limited, request)).catch_unwind().await;
    let answer = answer
        .unwrap_or_else(|_| Err(Code::Unavailable.because("the custodian failed; try again")));

    let code = answer.as_ref().map_or_else(|refusal| refusal.code.name(), |_| "ok");
    daemon.metrics.request(route.id, code, began.elapsed());
    let id = request_id.to_str().unwrap_or_default();
    match &answer {
        Err(refusal) if refusal.code != Code::RateLimited => {
            if side == Side::Public && refusal.code != Code::Unavailable {
                daemon.refusals.add(peer);
            }
            tracing::info!(request_id = id, route = route.id, peer = %peer.0, code, "refused");
        }
        _ => tracing::debug!(request_id = id, route = route.id, peer = %peer.0, code, "answered"),
    }
    let mut response = answer.unwrap_or_else(|refusal| {
        if route.is_page() { super::console::refusal_page(&refusal) } else { problem(refusal) }
    });
    let headers = response.headers_mut();
    headers.insert("x-request-id", request_id);
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

async fn handle(
    daemon: Arc<Daemon>,
    route: &'static Route,
    limited: bool,
    request: Request,
) -> Answer {
    let rate_limited = || {
        Code::RateLimited.because("too many requests from this address were refused; wait a minute")
    };
    let (mut parts, body) = request.into_parts();
    let body = timeout(daemon.folder.settings.limits.client_timeout, read_body(body)).await;
    let body = body.map_err(|_| Code::Malformed.because("the body did not arrive in time"))??;
    if limited && route.access != Access::Protective {
        return Err(rate_limited());
    }
    let params = RawPathParams::from_request_parts(&mut parts, &()).await.ok();
    let mut call = Call { daemon, route, parts, body, operator: String::new(), params };
    let run = async {
        if matches!(route.access, Access::Reader | Access::Operator) {
            let (name, role) = Box::pin(call.identify(call.bearer()?)).await?;
            if route.access == Access::Operator && role != Role::Operator {
                return Err(Code::Forbidden.because("this token is read-only"));
            }
            call.operator = name;
        }
        (route.handler)(call).await
    };
    let answer = timeout(DEADLINE, run).await.unwrap_or_else(|_| {
        Err(Code::Unavailable.because("the custodian is too slow just now; try again"))
    });
    answer.map_err(|refusal| if limited { rate_limited() } else { refusal })
}

async fn read_body(body: Body) -> Result<Bytes, Refusal> {
    // A body that is a little too long is read all the same. Closing on unread data would reset
    // the connection, and the client might never see why.
    const DRAINED: usize = 16 * MAX_BODY;
    let (announced, mut chunks) = (body.size_hint().lower(), body.into_data_stream());
    let (mut bytes, mut length) = (Vec::new(), 0);
    while announced <= DRAINED as u64
        && length <= DRAINED
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk.map_err(|_| Code::Malformed.because("the body broke off"))?;
        length += chunk.len();
        if length <= MAX_BODY {
            bytes.extend_from_slice(&chunk);
        }
    }
    if announced.max(length as u64) > MAX_BODY as u64 {
        return Err(Code::TooLarge.because("a request's body may have 64 KiB"));
    }
    Ok(Bytes::from_owner(zeroize::Zeroizing::new(bytes)))
}

fn is_plain_id(id: &HeaderValue) -> bool {
    (1..=64).contains(&id.len())
        && id.as_bytes().iter().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(c))
}

pub fn status_of(code: Code) -> StatusCode {
    StatusCode::from_u16(code.status()).expect("every code has a real status")
}

pub fn problem_document(refusal: Refusal) -> Problem {
    let title = status_of(refusal.code).canonical_reason().unwrap_or_default().into();
    Problem {
        title,
        status: refusal.code.status(),
        code: refusal.code.to_string(),
        detail: refusal.detail,
    }
}

fn problem(refusal: Refusal) -> Response {
    let code = refusal.code;
    let body = json::line(&problem_document(refusal)) + "\n";
    let mut response =
        (status_of(code), [(header::CONTENT_TYPE, "application/problem+json")], body)
            .into_response();
    let extra = match code {
        Code::BadToken => (header::WWW_AUTHENTICATE, "Bearer"),
        Code::RateLimited => (header::RETRY_AFTER, "60"),
        Code::Unavailable => (header::RETRY_AFTER, "2"),
        _ => return response,
    };
    response.headers_mut().insert(extra.0, HeaderValue::from_static(extra.1));
    response
}

pub fn reply(status: StatusCode, body: &impl Serialize) -> Answer {
    let text = json::line_of_about(3072, body) + "\n";
    Ok((status, [(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))], text)
        .into_response())
}

pub fn ok(body: &impl Serialize) -> Answer {
    reply(StatusCode::OK, body)
}

/// A failure to read the ledger. The log gets the whole of it, and the client its root cause.
pub fn unavailable(error: anyhow::Error) -> Refusal {
    tracing::error!(error = ?format!("{error:#}"), "cannot read the ledger");
    Code::Unavailable.because(format!("{}; try again later", error.root_cause()))
}
