"""Known answers for the verdict."""

import random

import verdict_cases
from formats import NOW
from verdict_model import judge

ABOUT = (
    "Verdicts, for docs/verdict-rules.md. In each case a client whose clock says `now` has sent "
    "`action` on a path. `factors` has each factor's threshold and number of holders. `condition` "
    "has the fields that matter; `later_rule` is an unknown one. `holders` has each holder's "
    "answer, in order: a `failure`, with its `code` if it is a refusal, or a verified `reply` and "
    "its `entry`. With `after_refusal`, the holder refused the action with that code, and these "
    "are of the status that followed. A reply to a claim has a share if the event is `released`. "
    "An entry with a `signer`, `owner` or `guardian`, holds one transcript of the action, dated "
    "`timestamp`; no other entry's transcripts matter. `fresh` is true if the entry is fresh, "
    "which only a client that cannot pin asks. `memory` is what the client remembers of the "
    "holder. An absent count is 0, and an absent flag false. `expect` has the `outlook`, and the "
    "older `verdict` if there is one. `unpinned` is the same for a client that cannot pin, and is "
    "absent where it is equal to `expect`. Named cases were chosen for a boundary, and the rest "
    "drawn from a seed. Made by tests/vectors/make.py. The answers come from a model in Python, "
    "which was written with the Rust in view and runs none of it. The Rust always pins, so it "
    "checks `expect` alone."
)
DRAWS = 20_000
MAX_DRAWN_CASES = 230
# How much each standing reassures those who guard the key.
COMFORT = {"opened": 0, "unknown": 0, "could-open": 0, "stopped": 1, "ended": 2}


def answered(case):
    pinned = judge(case, can_pin=True)
    unpinned = judge(case, can_pin=False)
    return case | {"expect": pinned} | ({"unpinned": unpinned} if unpinned != pinned else {})


def check_no_more_reassuring(case):
    """Of honest holders, a client that cannot pin never says more than one that can."""
    pinned = case["expect"]["outlook"]
    unpinned = case.get("unpinned", case["expect"])["outlook"]
    assert COMFORT[unpinned["standing"]] <= COMFORT[pinned["standing"]], case
    if "opens_in" in pinned:
        assert unpinned["opens_in"] <= pinned["opens_in"], case


def kind_of(case):
    """Cases of one kind take much the same way through the rules."""
    outlook = case["expect"]["outlook"]
    collection = outlook["collection"]
    unpinned = case.get("unpinned", case["expect"])
    if collection["when"] not in ("too-few-claims", "now"):
        flags = [value in (None, False) for value in collection.values()]
        return (collection["when"], *flags, outlook["standing"], len(case["factors"]))
    why = outlook.get("why", [])
    return (
        outlook["standing"],
        *(barrier["barrier"] for barrier in outlook.get("until", [])),
        why[0] if len(why) == 1 else len(why),
        outlook.get("opens_in", 0) > 0,
        case["expect"].get("verdict"),
        unpinned["outlook"]["standing"],
    )


def drawn(count):
    dice = random.Random(1)
    cases = [answered(verdict_cases.random_case(dice)) for _ in range(count)]
    for case in cases:
        check_no_more_reassuring(case)
    return cases


def varied(cases):
    """The first case of each kind, then the second of each, and so on while there is room."""
    seen = {}
    ranked = []
    for case in cases:
        kind = kind_of(case)
        seen[kind] = seen.get(kind, 0) + 1
        ranked.append((seen[kind], case))
    assert len(seen) <= MAX_DRAWN_CASES, f"there are {len(seen)} kinds"
    ranked.sort(key=lambda pair: pair[0])
    return [case for _, case in ranked[:MAX_DRAWN_CASES]]


def document():
    chosen = [answered(case) for case in verdict_cases.chosen()]
    return {"about": ABOUT, "now": NOW, "verdicts": chosen + varied(drawn(DRAWS))}
