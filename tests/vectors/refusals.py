"""Known answers for how a client classes a response that is no success."""

from http import HTTPStatus

from formats import line

ABOUT = (
    "Responses that are no success, for docs/clients.md and docs/verdict-rules.md. Each has an "
    "HTTP `status` and a `body`. `failure` is its class, `code` the refusal's code or null, and "
    "`doubt` what it leaves in a verdict. `asks_status` says whether a holder that answers a veto "
    "so is then asked for its status. A case named after a code has that code's own status. Made "
    "by tests/vectors/make.py, from the tables in those pages."
)
CODES = {
    400: "malformed",
    401: "bad-token",
    403: "wrong-action wrong-path wrong-condition wrong-custodian not-permitted bad-signature "
    "wrong-attachment stale below-threshold closing forbidden",
    404: "unknown-path not-found",
    405: "method-not-allowed",
    409: "conflict replayed voided veto-used too-early owner-active",
    410: "revoked",
    413: "too-large",
    423: "suspended",
    429: "rate-limited",
    503: "unavailable",
}
DOUBTS = {
    None: "no-answer",
    "unavailable": "no-answer",
    "rate-limited": "no-answer",
    "stale": "wrong-clock",
    "unknown-path": "lost",
}


def case(name, status, body, code=None):
    return {
        "name": name,
        "status": status,
        "body": body if isinstance(body, str) else line(body),
        "failure": "refused" if code else "no-answer",
        "code": code,
        "doubt": DOUBTS.get(code, "refused"),
        "asks_status": code in ("revoked", "replayed", "veto-used"),
    }


def problem(status, code):
    title = HTTPStatus(status).name.replace("_", " ").title() if status != 413 else "Too Large"
    return {"title": title, "status": status, "code": code, "detail": "What to do."}


def document():
    cases = [
        case(code, status, problem(status, code), code)
        for status, codes in CODES.items()
        for code in codes.split()
    ]
    cases += [
        case("an unknown code", 403, problem(403, "later"), "later"),
        case("a code in capitals", 410, problem(410, "REVOKED"), "REVOKED"),
        case("nothing but a code", 403, {"code": "stale"}, "stale"),
        case("an unknown field", 410, {**problem(410, "revoked"), "later": 1}, "revoked"),
        case("a code with another's status", 410, problem(410, "unknown-path"), "unknown-path"),
        case("410 with no body", 410, ""),
        case("404 from a web server", 404, "<html>Not Found</html>"),
        case("503 from a balancer", 503, "no healthy upstream"),
        case("502 from a balancer", 502, "<html>Bad Gateway</html>"),
        case("JSON with no code", 410, {"title": "Gone", "status": 410}),
        case("a code that is a number", 410, {"code": 410}),
        case("a redirect", 307, ""),
    ]
    return {"about": ABOUT, "refusals": cases}
