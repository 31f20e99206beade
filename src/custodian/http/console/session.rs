//! Signing in to the console, and its protection against forged requests.
//!
//! The cookie is the token's hash and an end time, sealed, so any daemon can take it. The token is
//! looked up on every request, so revoking it ends the session.

use askama::Template;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Redirect};

use crate::custodian::http::form::Form;
use crate::custodian::http::html::page;
use crate::custodian::http::request::Request;
use crate::custodian::http::response::HandlerResult;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::tokens;
use crate::custodian::policy::access::{Operator, Right};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hash, Hex};
use crate::system::clock;

const COOKIE: &str = "__Host-ctdap";
const SESSION_SECONDS: u64 = 3600;
/// What the keys are told a value is for, so that it passes for nothing else.
const COOKIE_PURPOSE: &str = "console";
const CSRF_PURPOSE: &str = "csrf";

/// An operator who is signed in, with what the frame of every page shows.
pub struct Session {
    /// The custodian's name.
    pub custodian: String,
    /// Whose token the session rests on.
    pub operator: Operator,
    /// Every form sends this back. Only a page of this session has it.
    pub csrf: Hex<16>,
}

impl Session {
    /// The session of the request's cookie, or `None` if it has no cookie that is still good. A
    /// form that did not come from a page of that session is refused.
    pub async fn of(request: &Request) -> Result<Option<Self>, Refusal> {
        let keys = request.daemon.unsealed()?.keys.clone();
        let cookie = sealed_cookie(request).unwrap_or_default();
        let Some(token_hash) = open_cookie(&cookie, &keys) else { return Ok(None) };
        let operator = match request.identify(token_hash).await {
            Err(refusal) if refusal.code == Code::BadToken => return Ok(None),
            other => other?,
        };
        operator.check(Right::Read)?;
        if request.head.method == Method::POST {
            check_origin(request)?;
            let sent = Form::parse(&request.body)?.text("csrf").parse::<Hex<16>>();
            if !sent.is_ok_and(|sent| keys.verify(CSRF_PURPOSE, &[&cookie], &sent.0)) {
                return Err(forged());
            }
        }
        let custodian = request.daemon.folder.profile.name.clone();
        let csrf = Hex(keys.mac(CSRF_PURPOSE, &[&cookie]));
        Ok(Some(Self { custodian, operator, csrf }))
    }
}

/// Shows the form that asks for a token, and says so if the daemon is not ready.
pub async fn sign_in_page(request: Request) -> HandlerResult {
    sign_in_form(&request, StatusCode::OK, request.daemon.not_ready())
}

/// Takes that form, and begins a session if the token is an operator's.
pub async fn sign_in(request: Request) -> HandlerResult {
    check_origin(&request)?;
    let token_hash = tokens::hash(Form::parse(&request.body)?.text("token").trim());
    let operator = request.identify(token_hash).await;
    if let Err(refusal) = operator.and_then(|operator| operator.check(Right::Read)) {
        return sign_in_form(&request, StatusCode::UNAUTHORIZED, Some(refusal.detail));
    }
    let cookie = seal_cookie(&token_hash, &request.daemon.unsealed()?.keys);
    set_cookie(&hex::encode(cookie), SESSION_SECONDS)
}

/// Tells the browser to forget the cookie. A copy of it stays good until its end time.
pub async fn sign_out(_: Request, _: Session) -> HandlerResult {
    set_cookie("", 0)
}

/// Leads the browser to another page of the console.
pub fn redirect(to: &str) -> HandlerResult {
    Ok(Redirect::to(to).into_response())
}

fn sign_in_form(request: &Request, status: StatusCode, problem: Option<String>) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/sign-in.html")]
    struct Page<'a> {
        custodian: &'a str,
        problem: Option<String>,
    }
    Ok(page(status, &Page { custodian: &request.daemon.folder.profile.name, problem }))
}

fn seal_cookie(token_hash: &Hash, keys: &Keys) -> Vec<u8> {
    let ends = clock::now() + SESSION_SECONDS;
    keys.hide(COOKIE_PURPOSE, &[&token_hash.0[..], &ends.to_be_bytes()].concat())
}

/// The token's hash, if this custodian sealed the cookie and its end time has not come.
fn open_cookie(sealed: &[u8], keys: &Keys) -> Option<Hash> {
    let plain = keys.reveal(COOKIE_PURPOSE, sealed)?;
    let (token_hash, ends) = plain.split_first_chunk()?;
    let ends = u64::from_be_bytes(ends.try_into().ok()?);
    (clock::now() < ends).then_some(Hex(*token_hash))
}

fn sealed_cookie(request: &Request) -> Option<Vec<u8>> {
    request.header("cookie")?.split(';').find_map(|cookie| {
        let value = cookie.trim().strip_prefix(COOKIE)?.strip_prefix('=')?;
        hex::decode(value).ok()
    })
}

fn set_cookie(value: &str, max_age: u64) -> HandlerResult {
    let cookie =
        format!("{COOKIE}={value}; Max-Age={max_age}; Path=/; Secure; HttpOnly; SameSite=Strict");
    Ok(([(header::SET_COOKIE, cookie)], Redirect::to("/console")).into_response())
}

/// A browser says which site a form came from. Other clients carry no ambient cookie to abuse.
fn check_origin(request: &Request) -> Result<(), Refusal> {
    let Some(origin) = request.header("origin") else { return Ok(()) };
    match (origin.strip_prefix("https://"), request.header("host")) {
        (Some(origin), Some(host)) if origin == host => Ok(()),
        _ => Err(forged()),
    }
}

fn forged() -> Refusal {
    Code::Forbidden
        .because("this form did not come from the console; go back, reload the page and try again")
}
