"""The inputs of the verdict's known answers: chosen ones for each boundary, and random ones."""

from formats import NOW

EVENTS = {"veto": "vetoed", "check-in": "checked-in", "suspend": "suspended", "revoke": "revoked"}
SILENT = {"failure": "no-answer"}
FAILURES = [
    SILENT,
    {"failure": "not-connected"},
    {"failure": "untrusted"},
    *(
        {"failure": "refused", "code": code}
        for code in [
            "unavailable",
            "rate-limited",
            "stale",
            "unknown-path",
            "revoked",
            "veto-used",
            "later",
        ]
    ),
]
SHAPES = [
    [[1, 1]],
    [[1, 2]],
    [[2, 2]],
    [[2, 2]],
    [[2, 3]],
    [[2, 3]],
    [[1, 1], [1, 1]],
    [[1, 2], [2, 2]],
]
# The round that is published 2,000 seconds from now.
ROUND = (NOW + 2000 - 1692803367) // 3 + 1


def present(fields):
    return {name: value for name, value in fields.items() if value is not None}


def case(name, action, holders, factors=None, **terms):
    """By default every holder is needed, and the condition holds nothing back."""
    condition = {"threshold": 0, "wait": 0, "collect": 100, "max_age": 1000} | present(terms)
    factors = factors or [[len(holders), len(holders)]]
    fields = {"action": action, "factors": factors, "condition": condition, "holders": holders}
    return present({"name": name}) | fields


def answer(state, event, entry=None, **reply):
    reply = present({"state": state, "releases": 0, "time": NOW} | reply)
    return {"reply": reply, "entry": present({"event": event, "time": NOW - 5000} | (entry or {}))}


def vetoed(entry=None, **reply):
    own = {"time": NOW, "fresh": True, "signer": "owner", "timestamp": NOW}
    return answer("dormant", "vetoed", own | (entry or {}), **reply)


def pending(ready_in, lapses_in, **reply):
    return answer("pending", "claimed", ready_in=ready_in, lapses_in=lapses_in, **reply)


def active(lapses_in):
    return answer("active", "claimed", lapses_in=lapses_in)


def of_clocks():
    for offset in (-301, -300, 300, 301):
        then = {"time": NOW + offset}
        yield case(f"a veto by a clock {offset} s off", "veto", [vetoed(then, **then)], threshold=1)
        dormant = answer("dormant", "enrolled", **then)
        yield case(f"a date, by a clock {offset} s off", "status", [dormant], not_before=NOW + 900)
    untimed = answer("dormant", "enrolled", time=None)
    yield case("a date, with no clock", "status", [untimed], not_before=NOW + 900)
    yield case("a beacon after a date", "veto", [vetoed()], not_before=NOW + 9, beacon_round=ROUND)
    yield case("a veto's clock is its entry's", "veto", [vetoed({"time": NOW + 400}, time=None)])
    yield case("a revocation's is not", "revoke", [answer("revoked", "revoked", time=None)])
    for time, end in ((NOW, 0), (NOW, 1), (None, 300), (None, 301)):
        held = answer("suspended", "enrolled", time=time)
        clock = "a clock" if time else "no clock"
        yield case(
            f"suspended {end} s before the end, with {clock}", "status", [held], expires=NOW + end
        )
    yield case("a suspension at the end", "status", [answer("suspended", "suspended")], expires=NOW)


def of_silences():
    for age in (-301, -300, 1000, 1001):
        veto = vetoed({"timestamp": NOW - age}, silent_in=7)
        yield case(f"an owner's veto that is {age} s old", "veto", [veto], silence=500)
    judged = vetoed({"timestamp": NOW - 2000, "judged_at": NOW - 2000}, silent_in=7)
    yield case("a veto in date when it was judged", "veto", [judged], silence=500)
    yield case(
        "a guardian's veto", "veto", [vetoed({"signer": "guardian"}, silent_in=7)], silence=500
    )
    drawer = vetoed({"fresh": None}, silent_in=500)
    yield case("a veto that was signed earlier", "veto", [drawer], silence=500)
    overlong = answer("dormant", "enrolled", silent_in=900)
    yield case("more silence than the condition has", "status", [overlong], silence=500)
    yield case("silence where the condition has none", "status", [overlong])
    every = {"threshold": 1, "wait": 60, "silence": 500}
    yield case("a veto at 2 of 3", "veto", [vetoed(), vetoed(), SILENT], [[2, 3]], **every)
    yield case("a veto at 1 of 3", "veto", [vetoed(), SILENT, SILENT], [[2, 3]], **every)


def of_memories():
    for failure in FAILURES:
        name = failure.get("code", failure["failure"])
        yield case(f"a failure: {name}", "revoke", [failure])
        yield case(f"erased, and then {name}", "status", [failure | {"memory": {"erased": True}}])
    for memory in ({"releases": 1}, {"uncertain": True}, {"erased": True}):
        name = f"a veto, with {next(iter(memory))} in memory"
        yield case(name, "veto", [vetoed() | {"memory": memory}], wait=60)
    for fact in ({"releases": 1}, {"uncertain": True}):
        name = next(iter(fact))
        yield case(f"{name} only in the reply", "veto", [vetoed(**fact)], wait=60)
        yield case(f"{name} only in the entry", "veto", [vetoed(fact)], wait=60)
    yield case("a later rule", "veto", [vetoed()], wait=60, later_rule=1)
    yield case(
        "a later rule, and an erasure", "revoke", [answer("revoked", "revoked")], later_rule=1
    )


def of_collections():
    rows = {
        "a wait that is too long": [pending(900, 2000)],
        "a wait of nothing": [pending(0, None)],
        "a wait that is not given": [pending(None, None)],
        "a grant that lasts too long": [active(5000), pending(50, 150)],
        "one second in common": [active(51), pending(50, 150)],
        "no second in common": [active(50), pending(50, 150)],
        "a lapse that is not known": [active(None), pending(50, 150)],
        "a new claim that must come soon": [active(10), pending(200, 300)],
    }
    for name, holders in rows.items():
        yield case(name, "status", holders, wait=200)
    for end in (50, 51, 150, 151):
        yield case(f"an end in {end} s", "status", [pending(50, 150)], wait=200, expires=NOW + end)
    for name, lapses_in in (("two windows of one length", 110), ("a longer second window", 111)):
        holders = [pending(10, 20), pending(100, lapses_in)]
        yield case(name, "status", holders, [[1, 2]], wait=200)
    apart = [active(10), pending(150, 250)]
    for name, third in {"fails": SILENT, "is dormant": answer("dormant", "enrolled")}.items():
        for end in (180, 1000):
            terms = {"wait": 200, "expires": NOW + end}
            title = f"a third holder {name}, with an end in {end} s"
            yield case(title, "status", [*apart, third], [[2, 3]], **terms)


def of_rare_branches():
    yield case("a reply's clock goes before its entry's", "veto", [vetoed(time=NOW + 400)])
    expired = answer("suspended", "vetoed", {"time": NOW})
    yield case("a veto binds no expired holder", "status", [expired], threshold=1, expires=NOW)
    counted = answer("revoked", "revoked", releases=1)
    yield case("a count beside a revocation is unsigned", "status", [counted])
    relay = [pending(10, 60), pending(50, 150)]
    yield case("a window that outlasts its first grant", "status", relay, [[1, 2]], wait=200)
    close = [active(10), active(11), pending(20, 120)]
    yield case("a claim has not lapsed in its last second", "status", close, wait=20)
    spread = [active(10), pending(20, 60), pending(300, 400)]
    yield case("a limit at which a new claim still works", "status", spread, [[2, 3]], wait=300)
    ahead = [active(10), pending(150, 250, time=NOW + 200), SILENT]
    terms = {"wait": 200, "expires": NOW + 180}
    yield case("others may help until the later expiry", "status", ahead, [[2, 3]], **terms)


def chosen():
    return [*of_clocks(), *of_silences(), *of_memories(), *of_collections(), *of_rare_branches()]


def random_status(dice, terms, is_claim, is_waiting):
    """The state, the entry's event, and the reply's times."""
    states = ["pending", "pending", "active"]
    if not is_claim and not is_waiting:
        states += ["dormant"] * 5 + ["suspended", "suspended", "revoked", "revoked"]
    state = dice.choice([state for state in states if terms["wait"] or state != "pending"])
    if state == "pending":
        ready_in = dice.choice([1, 30, terms["wait"] // 2, terms["wait"]])
        return state, "claimed", {"ready_in": ready_in, "lapses_in": ready_in + 99}
    if state == "active":
        event = "released" if is_claim else dice.choice(["claimed", "claimed", "released"])
        return state, event, {"lapses_in": dice.choice([0, 20, 99])}
    events = {
        "dormant": ["enrolled", "vetoed", "checked-in"],
        "suspended": ["suspended", "vetoed"],
        "revoked": ["revoked"],
    }
    return state, dice.choice(events[state]), {}


def random_reply(dice, action, terms, is_waiting):
    """What an honest custodian could answer, of this release or of an earlier one."""
    clock = NOW + dice.choice([0] * 8 + [-400, -100, 100, 400])
    extra = {}
    if action in EVENTS and dice.random() < 0.15:
        extra = {"after_refusal": dice.choice(["revoked", "replayed", "veto-used"])}
    if action in EVENTS and not extra:
        state = {"suspend": "suspended", "revoke": "revoked"}.get(action, "dormant")
        event = EVENTS[action]
        times = {}
        signer = dice.choice(["owner", "guardian"]) if action == "veto" else "owner"
        entry = {"time": clock, "fresh": True}
        entry |= {"signer": signer, "timestamp": NOW} if state == "dormant" else {}
    else:
        state, event, times = random_status(dice, terms, action == "claim", is_waiting)
        entry = {"time": clock - dice.choice([10, 5000])}
        if action == "claim" and (state == "active" or times["ready_in"] == terms["wait"]):
            entry = {"time": clock, "fresh": True}
    facts = {}
    if event == "released" or dice.random() < 0.1:
        facts["releases"] = dice.choice([1, 2])
    if dice.random() < 0.1:
        facts["uncertain"] = True
    if terms["silence"] and state != "revoked" and action != "claim":
        times["silent_in"] = 500 if entry.get("signer") == "owner" else dice.choice([0, 90])
    is_earlier_release = dice.random() < 0.15
    times |= {"time": None, "lapses_in": None} if is_earlier_release else {"time": clock}
    return answer(state, event, entry | facts, **facts, **times) | extra


def random_case(dice):
    terms = {
        "threshold": dice.choice([0, 1]),
        "wait": dice.choice([0, 60, 400]),
        "silence": dice.choice([None, None, 500]),
        "not_before": dice.choice([None] * 5 + [NOW - 900, NOW + 50]),
        "beacon_round": dice.choice([None] * 9 + [ROUND]),
        "expires": dice.choice([None] * 4 + [NOW + 90, NOW + 350, NOW + 700]),
    }
    action = dice.choice([*EVENTS, "status", "status", "status", "claim"])
    factors = dice.choice(SHAPES)
    is_waiting = dice.random() < 0.3
    holders = []
    for _ in range(sum(count for _, count in factors)):
        fails = dice.random() < 0.2
        holder = dice.choice(FAILURES) if fails else random_reply(dice, action, terms, is_waiting)
        if action != "claim" and dice.random() < 0.1:
            memory = dice.choice([{"releases": 1}, {"uncertain": True}, {"erased": True}])
            holder = holder | {"memory": memory}
        holders.append(holder)
    return case(None, action, holders, factors, **terms)
