//! The API's responses: JSON for a success, and a problem document for a refusal.

use axum::http::StatusCode;
use axum::http::header::{self, HeaderValue};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::protocol::json;
use crate::protocol::message::Problem;
use crate::protocol::refusal::{Code, Refusal};

/// Enough bytes for a reply with its receipt, so that the buffer need not grow.
const USUAL_LENGTH: usize = 3072;

/// What a handler gives. `dispatch` turns a refusal into a problem document or a page.
pub type HandlerResult = Result<Response, Refusal>;

/// `body` as JSON, with the status 200.
pub fn ok(body: &impl Serialize) -> HandlerResult {
    with_status(StatusCode::OK, body)
}

/// `body` as JSON, on one line.
pub fn with_status(status: StatusCode, body: &impl Serialize) -> HandlerResult {
    let text = json::line_of_about(USUAL_LENGTH, body) + "\n";
    let content_type = [(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))];
    Ok((status, content_type, text).into_response())
}

/// `text` as it is, with the status 200.
pub fn plain(content_type: &'static str, text: impl IntoResponse) -> HandlerResult {
    Ok(([(header::CONTENT_TYPE, content_type)], text).into_response())
}

/// A refusal as a problem document.
pub fn problem(refusal: Refusal) -> Response {
    let code = refusal.code;
    let body = json::line(&problem_document(refusal)) + "\n";
    let content_type = [(header::CONTENT_TYPE, "application/problem+json")];
    let mut response = (status_of(code), content_type, body).into_response();
    if code == Code::BadToken {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

/// The body of a [`problem`].
pub fn problem_document(refusal: Refusal) -> Problem {
    Problem {
        title: status_of(refusal.code).canonical_reason().unwrap_or_default().into(),
        status: refusal.code.status(),
        code: refusal.code.to_string(),
        detail: refusal.detail,
    }
}

/// The HTTP status of a refusal with this code.
pub fn status_of(code: Code) -> StatusCode {
    StatusCode::from_u16(code.status()).expect("every code has a real status")
}

/// The refusal for a failure to read the ledger. The daemon's diagnostics get the whole error, and
/// the client only its root cause.
pub fn unavailable(error: anyhow::Error) -> Refusal {
    tracing::error!(error = ?format!("{error:#}"), "cannot read the ledger");
    Code::Unavailable.because(format!("{}; try again later", error.root_cause()))
}
