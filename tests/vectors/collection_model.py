"""The section "Collection" of docs/verdict-rules.md."""

from dataclasses import dataclass, replace
from math import inf


@dataclass
class Grant:
    ready: int
    lapses: int
    expiry: int
    is_lapse_known: bool = True
    closing: float = inf

    def end(self):
        return min(self.lapses, self.expiry)


def grant_of(said, condition):
    if not said or said.share != "claimed":
        return None
    expiry = max(0, condition.get("expires", inf) - said.latest_time())
    if said.lapses is None:
        return Grant(said.ready, condition["collect"], expiry, False, said.closing())
    return Grant(said.ready, said.lapses, expiry, closing=said.closing())


def best_window(grants, enough):
    """Its start and its close, or None."""

    def is_open(second):
        return enough([grant and grant.ready <= second < grant.end() for grant in grants])

    real = [grant for grant in grants if grant]
    windows = []
    for start in sorted(grant.ready for grant in real if is_open(grant.ready)):
        ends = [grant.end() for grant in real if grant.end() > start and not is_open(grant.end())]
        windows.append((start, min(ends)))
    return max(windows, key=lambda window: window[1] - window[0], default=None)


def claim_again(condition, grants, enough):
    """`after` and `before`, or None if no new claim would work."""
    wait = condition["wait"]

    def renewed(grant, second):
        if grant and grant.lapses < second:
            return replace(grant, ready=second + wait, lapses=second + wait + condition["collect"])
        return grant

    def works(second):
        return best_window([renewed(grant, second) for grant in grants], enough)

    real = [grant for grant in grants if grant]
    after = min((grant.lapses + 1 for grant in real if works(grant.lapses + 1)), default=None)
    if after is None:
        return None
    limits = [end - wait for grant in real for end in (grant.lapses, grant.expiry) if end != inf]
    before = min((limit for limit in limits if limit > after and not works(limit)), default=None)
    return {"after": after, "before": before}


def others_may_help(condition, present, grants, enough):
    expiry = max(grant.expiry for grant in grants if grant)

    def hoped_for(said):
        if said and said.share == "erased":
            return None
        return Grant(condition["wait"] if said else 0, inf, expiry)

    hopes = [grant or hoped_for(said) for grant, said in zip(grants, present)]
    return best_window(hopes, enough) is not None


def known_window(grants, enough):
    """Step 3's result, or None."""
    known = [grant if grant and grant.is_lapse_known else None for grant in grants]
    window = best_window(known, enough)
    if not window:
        return None
    start, close = window
    by_expiry = any(grant.expiry == close for grant in known if grant)
    return {"when": "later", "ready_in": start, "closes_in": close, "closed_by_expiry": by_expiry}


def open_ended(ready_in):
    return {"when": "later", "ready_in": ready_in, "closes_in": None, "closed_by_expiry": False}


def allowing_for_closings(later, grants, enough):
    if not any(grant.closing < grant.end() for grant in grants if grant):
        return later
    cut = [grant and replace(grant, lapses=min(grant.lapses, grant.closing)) for grant in grants]
    doubtful = open_ended(later["ready_in"]) | {"needs_closing_holder": True}
    return known_window(cut, enough) or doubtful


def judge(condition, present, enough):
    """`present` has each holder's testimony or None, and `enough` takes a flag for each."""
    grants = [grant_of(said, condition) for said in present]
    if not enough(grants):
        return {"when": "too-few-claims"}
    if enough([grant and grant.ready == 0 for grant in grants]):
        return {"when": "now"}
    if later := known_window(grants, enough):
        return allowing_for_closings(later, grants, enough)
    if window := best_window(grants, enough):
        return allowing_for_closings(open_ended(window[0]), grants, enough)
    may_help = others_may_help(condition, present, grants, enough)
    if times := claim_again(condition, grants, enough):
        return {"when": "claim-again", **times, "others_may_help": may_help}
    return {"when": "too-few-claims" if may_help else "too-late"}
