//! A route: its handler, who may call it, and all that `openapi.yaml` says of it.

use axum::http::{Method, StatusCode};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use schemars::JsonSchema;
use serde::Serialize;

use super::request::Request;
use super::response::HandlerResult;
use super::schema::{Content, Parameter};
use crate::custodian::policy::access::Right;
use crate::protocol::message::MAX_BODY;
use crate::protocol::refusal::Code;

/// One of the daemon's two listeners.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// For wallets, verifiers and the link in an e-mail. It has a rate limit.
    Public,
    /// For operators: the admin API, the metrics and the console.
    Admin,
}

/// What `dispatch` demands of a request before it calls the handler.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// No token. On the public listener, the rate limit applies.
    Anyone,
    /// No token, and no rate limit.
    Unlimited,
    /// No token. A request that succeeds passes the rate limit, so that nobody can block a veto.
    Protective,
    /// As [`Self::Anyone`]. The writer checks the enrolment token, as it counts that token's quota.
    Enrolment,
    /// A token for the admin listener, whose role has this right.
    Admin(Right),
}

/// One method at one address. The router and `openapi.yaml` are both made from these.
pub struct Route {
    /// Its name in the metrics, and OpenAPI's `operationId`. That of a page begins with `page-`.
    pub id: &'static str,
    /// The HTTP method.
    pub method: Method,
    /// The path of its URL, with `{placeholders}`.
    pub path: &'static str,
    /// Who may call it.
    pub access: Access,
    /// What responds to it.
    pub handler: Box<dyn Fn(Request) -> BoxFuture<'static, HandlerResult> + Send + Sync>,
    /// What it does, in a line.
    pub summary: &'static str,
    /// The parameters that may follow the `?`.
    pub query: &'static [Parameter],
    /// The body that it takes, if any.
    pub body: Option<Content>,
    /// The most bytes that a request's body may have.
    pub max_body: usize,
    /// The body that goes with each status of success.
    pub successes: Vec<(StatusCode, Content)>,
    /// The codes that it may refuse with, beyond those that follow from its side and its access.
    pub refusals: Vec<Code>,
}

impl Route {
    /// A route that is open to anyone, and not described yet.
    pub fn new<F>(
        id: &'static str,
        method: Method,
        path: &'static str,
        handler: impl Fn(Request) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        Self {
            id,
            method,
            path,
            access: Access::Anyone,
            handler: Box::new(move |request| handler(request).boxed()),
            summary: "",
            query: &[],
            body: None,
            max_body: MAX_BODY,
            successes: Vec::new(),
            refusals: Vec::new(),
        }
    }

    /// Sets who may call it.
    pub fn access(self, access: Access) -> Self {
        Self { access, ..self }
    }

    /// Says what it does.
    pub fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    /// Lists the parameters of its query.
    pub fn query(self, query: &'static [Parameter]) -> Self {
        Self { query, ..self }
    }

    /// Says that its body is a `T` in JSON.
    pub fn takes<T: JsonSchema + Serialize>(
        self,
        example: impl Fn() -> T + Send + Sync + 'static,
    ) -> Self {
        self.takes_content(Content::json(example))
    }

    /// Describes its body, where [`Self::takes`] cannot.
    pub fn takes_content(self, content: Content) -> Self {
        Self { body: Some(content), ..self }
    }

    /// Lets its body be larger than that of other routes.
    pub fn max_body(self, max_body: usize) -> Self {
        Self { max_body, ..self }
    }

    /// Says that it may succeed with `status` and a `T` in JSON.
    pub fn gives<T: JsonSchema + Serialize>(
        self,
        status: StatusCode,
        example: impl Fn() -> T + Send + Sync + 'static,
    ) -> Self {
        self.gives_content(status, Content::json(example))
    }

    /// Describes a success that is not JSON.
    pub fn gives_content(mut self, status: StatusCode, content: Content) -> Self {
        self.successes.push((status, content));
        self
    }

    /// Adds to the codes that it may refuse with.
    pub fn refuses(mut self, codes: &[Code]) -> Self {
        self.refusals.extend(codes);
        self
    }

    /// Whether it is for browsers, and so no part of the API.
    pub fn is_page(&self) -> bool {
        self.id.starts_with("page-")
    }
}
