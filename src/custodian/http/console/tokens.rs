//! The console's pages for tokens.

use askama::Template;
use axum::http::StatusCode;
use serde_json::json;

use super::session::{Session, redirect};
use super::{labels, show};
use crate::custodian::http::admin::tokens;
use crate::custodian::http::bodies::IssuedToken;
use crate::custodian::http::form::Form;
use crate::custodian::http::html::page;
use crate::custodian::http::parameters::token_search;
use crate::custodian::http::request::Request;
use crate::custodian::http::response::HandlerResult;
use crate::custodian::http::views::{TokenPage, Viewer};
use crate::custodian::policy::issuing::TokenRequest;
use crate::protocol::condition::DAY;
use crate::protocol::json::Json;
use crate::protocol::refusal::Refusal;
use crate::system::clock;

/// Lists the tokens, under the form that issues one.
pub async fn list(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/tokens.html")]
    struct Page {
        session: Session,
        query: Form,
        matches: TokenPage,
        now: u64,
    }
    let query = request.query()?;
    let matches = Viewer::new(&request.daemon).await?.tokens(&token_search(&query)?).await?;
    Ok(page(StatusCode::OK, &Page { session, query, matches, now: clock::now() }))
}

/// Takes that form, and shows the new token this once.
pub async fn issue(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/token-issued.html")]
    struct Page {
        session: Session,
        issued: IssuedToken,
    }
    let issued = tokens::issue(&request, wanted(&Form::parse(&request.body)?)?).await?;
    Ok(page(StatusCode::CREATED, &Page { session, issued }))
}

/// Handles a token's button, and leads to that token.
pub async fn revoke(request: Request, _: Session) -> HandlerResult {
    let revoked = tokens::revoke(&request).await?;
    redirect(&format!("/console/tokens?q={}", revoked.id))
}

/// Goes by way of the API's own reader, so that both have the same limits.
fn wanted(form: &Form) -> Result<TokenRequest, Refusal> {
    let mut body = json!({"name": form.text("name")});
    if let Some(role) = form.optional::<String>("role")? {
        body["role"] = role.into();
    }
    if let Some(days) = form.optional::<u32>("days")? {
        body["expires_in"] = (u64::from(days) * DAY).into();
    }
    if let Some(quota) = form.optional::<u32>("quota")? {
        body["quota"] = quota.into();
    }
    Ok(TokenRequest::from_json(body)?)
}
