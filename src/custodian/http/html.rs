//! Responses for browsers: the console's pages, the veto page, and their style sheet.

use askama::Template;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};

use super::response::{self, HandlerResult, status_of};
use crate::protocol::refusal::{Code, Refusal};

/// The path of the style sheet's URL, on both listeners.
pub const STYLE_SHEET: &str = "/style.css";

/// No script, no outside asset, and no framing by another site.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; form-action 'self'; \
    frame-ancestors 'none'; base-uri 'none'";

/// Renders a page, with the headers that keep it and its address from other sites.
pub fn page(status: StatusCode, template: &impl Template) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    let html = template.render().expect("our templates write to a string and cannot fail");
    (status, headers, Html(html)).into_response()
}

/// What a browser is shown in place of a problem document.
pub fn refusal_page(refusal: &Refusal) -> Response {
    #[derive(Template)]
    #[template(path = "refusal.html")]
    struct Page<'a> {
        heading: &'static str,
        refusal: &'a Refusal,
    }
    let heading = match refusal.code {
        // Storage may have failed, or the time run out, after the act was recorded.
        Code::Unavailable => "This may not have been done",
        _ => "Nothing was done",
    };
    page(status_of(refusal.code), &Page { heading, refusal })
}

/// The one style sheet of all pages.
pub fn style_sheet() -> HandlerResult {
    response::plain("text/css; charset=utf-8", include_str!("../../../templates/style.css"))
}
