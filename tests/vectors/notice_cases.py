"""The inputs of verdicts in which a holder's card says that it closes, or is disowned."""

import random
from collections.abc import Iterator
from typing import Any

from formats import NOW
from verdict_cases import SILENT, active, answer, case, pending, random_case, vetoed

Json = dict[str, Any]

DRAWN_CASES = 40


def closing(holder: Json, seconds: int) -> Json:
    return holder | {"closes": NOW + seconds}


def disowned(holder: Json, **memory: int) -> Json:
    return holder | {"disowned": True} | ({"memory": memory} if memory else {})


def of_closing_windows() -> Iterator[Json]:
    waits = pending(50, 150)
    for seconds in (-10, 50, 51, 149, 150, 151):
        yield case(f"a firm closes in {seconds} s", "status", [closing(waits, seconds)], wait=200)
    rows = {
        "a closing firm is not needed": [closing(waits, 10), waits, waits],
        "two of three firms close": [closing(waits, 70), closing(waits, 90), waits],
        "without a closing firm it takes longer": [closing(waits, 10), waits, pending(80, 180)],
        "a closing firm is needed, since one is silent": [closing(waits, 10), waits, SILENT],
        "a closing firm has no claim": [closing(answer("dormant", "enrolled"), 10), waits, waits],
    }
    for name, holders in rows.items():
        yield case(name, "status", holders, [[2, 3]], wait=200)
    rows = {
        "a closing by a clock that is ahead": [closing(pending(50, 150, time=NOW + 20), 100)],
        "a closing with no clock": [closing(pending(50, 150, time=None), 400)],
        "a closing does not stop a collection now": [closing(active(50), -10)],
        "a closing, and a lapse that is not known": [closing(active(None), 10), waits],
        "a late closing, and a lapse that is not known": [closing(active(None), 100), waits],
        "a closing does not rule out a new claim": [closing(active(10), 5), pending(200, 300)],
    }
    for name, holders in rows.items():
        yield case(name, "status", holders, wait=200)
    for seconds in (99, 100, 101):
        name = f"an end in 100 s, and a closing in {seconds} s"
        yield case(name, "status", [closing(waits, seconds)], wait=200, expires=NOW + 100)
    yield case("a claim at a closing firm", "claim", [closing(waits, 100)], wait=200)


def of_the_closing_date() -> Iterator[Json]:
    erased = answer("revoked", "revoked")
    rows = {
        "the earliest closing is given": [closing(vetoed(), 900), closing(vetoed(), 800)],
        "a silent firm's closing is not given": [closing(SILENT, 10), closing(vetoed(), 800)],
        "a closing that has passed is given": [closing(vetoed(), -900)],
    }
    for name, holders in rows.items():
        yield case(name, "veto", holders, wait=60)
    yield case("an erased firm's closing is not given", "status", [closing(erased, 10)])


def of_disowned_holders() -> Iterator[Json]:
    erased = answer("revoked", "revoked")
    rows = {
        "a disowned veto protects nothing": [disowned(vetoed()), vetoed(), SILENT],
        "two others are enough": [disowned(vetoed()), vetoed(), vetoed()],
        "a disowned firm's closing is not given": [closing(disowned(vetoed()), 9), SILENT, SILENT],
        "a disowned count of releases": [disowned(vetoed(releases=1)), vetoed(), vetoed()],
    }
    for name, holders in rows.items():
        yield case(name, "veto", holders, [[2, 3]], wait=60)
    yield case("a disowned revocation", "revoke", [disowned(erased)])
    yield case("a disowned status", "status", [disowned(pending(50, 150))], wait=200)
    yield case("a disowned erasure is forgotten", "status", [disowned(SILENT, erased=True)])
    yield case("a disowned release is remembered", "status", [disowned(erased, releases=1)])
    lost = {"failure": "refused", "code": "unknown-path"}
    yield case("a disowned refusal", "veto", [disowned(lost)], wait=60)
    yield case("a disowned claim that waits", "claim", [disowned(pending(50, 150))], wait=200)
    released = answer("active", "released", {"releases": 1}, releases=1, lapses_in=99)
    yield case("a disowned share counts", "claim", [disowned(released)])


def drawn() -> Iterator[Json]:
    dice = random.Random(2)

    def with_notices(holder: Json) -> Json:
        if dice.random() < 0.5:
            holder = closing(holder, dice.choice([-50, 20, 90, 250, 450, 5000]))
        return disowned(holder) if dice.random() < 0.2 else holder

    for _ in range(DRAWN_CASES):
        plain = random_case(dice)
        yield plain | {"holders": [with_notices(holder) for holder in plain["holders"]]}


def cases() -> list[Json]:
    return [*of_closing_windows(), *of_the_closing_date(), *of_disowned_holders(), *drawn()]
