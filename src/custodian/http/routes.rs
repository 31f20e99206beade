//! The one table of routes, from which both the routers and `openapi.yaml` are made.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::http::Method;
use axum::routing::{MethodFilter, on};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::call::{Answer, Call, dispatch};
use super::{Side, admin, console, link, public};
use crate::custodian::daemon::Daemon;
use crate::protocol::refusal::Code;

pub static PUBLIC: LazyLock<Vec<Route>> = LazyLock::new(|| {
    public::routes().into_iter().chain(link::routes()).chain([console::style()]).collect()
});
pub static ADMIN: LazyLock<Vec<Route>> = LazyLock::new(|| {
    admin::routes().into_iter().chain(console::routes()).chain([console::style()]).collect()
});

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Anyone,
    /// Never rate-limited.
    Unlimited,
    /// A request that is good passes the rate limit.
    Protective,
    /// The writer checks the token.
    Enrolment,
    /// Any operator's token.
    Reader,
    /// An operator's token that is not read-only.
    Operator,
}

pub struct Route {
    pub id: &'static str,
    pub method: Method,
    pub path: &'static str,
    pub access: Access,
    pub handler: Box<dyn Fn(Call) -> BoxFuture<'static, Answer> + Send + Sync>,
    pub summary: &'static str,
    /// The names of schemas, and of examples: `Name` or `Name.variant`.
    pub query: &'static [&'static str],
    pub body: Option<&'static str>,
    pub successes: Vec<(u16, &'static str)>,
    /// Beyond those that any route of its kind may give.
    pub refusals: Vec<Code>,
}

impl Route {
    pub fn new<F>(
        id: &'static str,
        method: Method,
        path: &'static str,
        handler: impl Fn(Call) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Answer> + Send + 'static,
    {
        let handler = Box::new(move |call| handler(call).boxed());
        Self {
            id,
            method,
            path,
            access: Access::Anyone,
            handler,
            summary: "",
            query: &[],
            body: None,
            successes: Vec::new(),
            refusals: Vec::new(),
        }
    }

    pub fn access(self, access: Access) -> Self {
        Self { access, ..self }
    }

    pub fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub fn query(self, query: &'static [&'static str]) -> Self {
        Self { query, ..self }
    }

    pub fn takes(self, body: &'static str) -> Self {
        Self { body: Some(body), ..self }
    }

    pub fn gives(mut self, status: u16, body: &'static str) -> Self {
        self.successes.push((status, body));
        self
    }

    pub fn refuses(mut self, codes: &[Code]) -> Self {
        self.refusals.extend(codes);
        self
    }

    /// Whether it is for browsers, and so no part of the API.
    pub fn is_page(&self) -> bool {
        self.id.starts_with("page-")
    }
}

pub fn router(daemon: &Arc<Daemon>, side: Side) -> Router {
    static NOT_FOUND: LazyLock<Route> =
        LazyLock::new(|| refusing(Code::NotFound, "there is no such route; see /openapi.yaml"));
    static NOT_ALLOWED: LazyLock<Route> = LazyLock::new(|| {
        refusing(Code::MethodNotAllowed, "this route takes another method; see /openapi.yaml")
    });

    let handler = |route: &'static Route| {
        let daemon = daemon.clone();
        move |request| dispatch(daemon.clone(), route, side, request)
    };
    let routes = if side == Side::Public { PUBLIC.iter() } else { ADMIN.iter() };
    let router = routes.fold(Router::new(), |router, route| {
        let method = MethodFilter::try_from(route.method.clone()).expect("an ordinary method");
        router.route(route.path, on(method, handler(route)))
    });
    router.fallback(handler(&NOT_FOUND)).method_not_allowed_fallback(handler(&NOT_ALLOWED))
}

fn refusing(code: Code, detail: &'static str) -> Route {
    Route::new("none", Method::GET, "", move |_| async move { Err(code.because(detail)) })
}
