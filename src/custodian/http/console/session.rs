//! Signing in to the console, and its protection against forged requests.
//!
//! The cookie is the token's hash and an end time, sealed, so any daemon can take it. The token is
//! looked up on every request, so revoking it ends the session.

use askama::Template;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Redirect};

use super::page;
use crate::custodian::http::call::{Answer, Call, Form};
use crate::custodian::ledger::tokens::{self, Role};
use crate::protocol::Hex;
use crate::protocol::refusal::{Code, Refusal};
use crate::system::clock;

const COOKIE: &str = "__Host-ctdap";
const LIFE: u64 = 3600;

pub struct Session {
    pub custodian: String,
    pub operator: String,
    pub may_act: bool,
    /// Every form sends this back. Only a page of this session has it.
    pub csrf: Hex<16>,
}

impl Session {
    pub async fn of(call: &Call) -> Result<Option<Self>, Refusal> {
        let keys = call.daemon.unsealed()?.keys.clone();
        let mut cookies = call.header("cookie").unwrap_or_default().split(';');
        let sealed = cookies
            .find_map(|cookie| {
                hex::decode(cookie.trim().strip_prefix(COOKIE)?.strip_prefix('=')?).ok()
            })
            .unwrap_or_default();
        let token = keys.reveal("console", &sealed).and_then(|plain| {
            let (token, ends) = plain.split_first_chunk()?;
            (clock::now() < u64::from_be_bytes(ends.try_into().ok()?)).then_some(Hex(*token))
        });
        let Some(token) = token else { return Ok(None) };
        let (operator, role) = match call.identify(token).await {
            Err(refusal) if refusal.code == Code::BadToken => return Ok(None),
            other => other?,
        };
        if call.route.method == Method::POST {
            check_origin(call)?;
            let sent = Form::parse(&call.body)?.text("csrf").parse::<Hex<16>>();
            if !sent.is_ok_and(|sent| keys.verify("csrf", &[&sealed], &sent.0)) {
                return Err(forged());
            }
        }
        let custodian = call.daemon.folder.profile.name.clone();
        Ok(Some(Self {
            custodian,
            operator,
            may_act: role == Role::Operator,
            csrf: Hex(keys.mac("csrf", &[&sealed])),
        }))
    }
}

#[derive(Template)]
#[template(path = "console/sign-in.html")]
struct SignIn<'a> {
    custodian: &'a str,
    problem: Option<String>,
}

pub async fn sign_in_page(call: Call) -> Answer {
    Ok(page(
        StatusCode::OK,
        &SignIn { custodian: &call.daemon.folder.profile.name, problem: call.daemon.not_ready() },
    ))
}

pub async fn sign_in(call: Call) -> Answer {
    check_origin(&call)?;
    let token = tokens::hash(Form::parse(&call.body)?.text("token").trim());
    if let Err(refusal) = call.identify(token).await {
        return Ok(page(
            StatusCode::UNAUTHORIZED,
            &SignIn { custodian: &call.daemon.folder.profile.name, problem: Some(refusal.detail) },
        ));
    }
    let sealed = call
        .daemon
        .unsealed()?
        .keys
        .hide("console", &[&token.0[..], &(clock::now() + LIFE).to_be_bytes()].concat());
    set_cookie(&hex::encode(sealed), LIFE)
}

pub async fn sign_out(_: Call, _: Session) -> Answer {
    set_cookie("", 0)
}

fn set_cookie(value: &str, life: u64) -> Answer {
    let cookie =
        format!("{COOKIE}={value}; Max-Age={life}; Path=/; Secure; HttpOnly; SameSite=Strict");
    Ok(([(header::SET_COOKIE, cookie)], Redirect::to("/console")).into_response())
}

/// A browser says which site a form came from. Other clients carry no ambient cookie to abuse.
fn check_origin(call: &Call) -> Result<(), Refusal> {
    let own = call.header("origin").is_none_or(|origin| {
        origin.strip_prefix("https://").is_some_and(|host| Some(host) == call.header("host"))
    });
    own.then_some(()).ok_or_else(forged)
}

fn forged() -> Refusal {
    Code::Forbidden
        .because("this form did not come from the console; go back, reload the page and try again")
}
