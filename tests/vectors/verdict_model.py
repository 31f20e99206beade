"""docs/verdict-rules.md, section by section. Its inputs are the cases of verdicts.py."""

from dataclasses import dataclass, replace
from math import inf

import collection_model
from formats import NOW
from refusals import DOUBTS

SKEW = 300
PROTECTIVE = ("veto", "check-in", "suspend", "revoke")
WHY_ORDER = [
    "no-answer",
    "refused",
    "wrong-clock",
    "lost",
    "untrusted",
    "restored",
    "not-erased-yet",
    "newer-rules",
    "unsigned",
]


@dataclass
class Testimony:
    share: str
    releases: int = 0
    uncertain: bool = False
    silence_left: int = 0
    veto_time: int | None = None
    clock: int | None = None
    ready: int = 0
    lapses: int | None = None
    confirms: bool = False
    # Whether something signed rules out a restore that made the path uncertain.
    is_vouched_for: bool = True
    closes: int | None = None

    def latest_time(self):
        return NOW + SKEW if self.clock is None else max(NOW, self.clock)

    def closing(self):
        return inf if self.closes is None else max(0, self.closes - self.latest_time())


@dataclass
class Holder:
    """`left` is "surely", "never", or the doubt with which the share has perhaps left."""

    testimony: Testimony | None
    left: str

    def share(self):
        return self.testimony and self.testimony.share

    def needs_claim(self):
        return self.share() in ("unclaimed", "suspended")

    def recent_veto(self):
        time = self.testimony and self.testimony.veto_time
        return time if time and time >= NOW - SKEW else None


def by_factor(case, items):
    start = 0
    for threshold, count in case["factors"]:
        yield threshold, items[start : start + count]
        start += count


def enough(case, flags):
    return all(sum(map(bool, some)) >= threshold for threshold, some in by_factor(case, flags))


def doubt_of(answer):
    if answer.get("disowned"):
        return "no-answer"
    if answer["failure"] == "refused":
        return DOUBTS.get(answer["code"], "refused")
    return "untrusted" if answer["failure"] == "untrusted" else "no-answer"


def asked_by(case, answer):
    return "status" if "after_refusal" in answer else case["action"]


def with_share(said, state, reply, entry, condition):
    """Adds what `state` says of the share."""
    collect = condition["collect"]
    if state == "pending":
        ready = max(1, min(reply.get("ready_in", 0), condition["wait"]))
        lapses = min(reply.get("lapses_in", ready + collect - 1), ready + collect)
        return replace(said, share="claimed", ready=ready, lapses=lapses)
    if state == "active":
        lapses = min(reply["lapses_in"], collect) if "lapses_in" in reply else None
        return replace(said, share="claimed", lapses=lapses)
    if state == "suspended":
        is_past_the_end = reply.get("time", NOW + SKEW) >= condition.get("expires", inf)
        is_expired = is_past_the_end and entry["event"] != "suspended"
        return replace(said, share="expired" if is_expired else "suspended")
    return replace(said, share="erased" if state == "revoked" else "unclaimed")


def is_sign_of_life(entry, condition):
    if entry.get("signer") != "owner":
        return False
    time = entry.get("judged_at", entry["time"])
    return entry["timestamp"] - SKEW <= time <= entry["timestamp"] + condition["max_age"]


def testimony_of(action, reply, entry, condition):
    is_veto = entry["event"] in ("vetoed", "checked-in")
    said = Testimony(
        share="unclaimed",
        releases=max(reply["releases"], entry.get("releases", 0)),
        uncertain=reply.get("uncertain", False) or entry.get("uncertain", False),
        silence_left=min(reply.get("silent_in", 0), condition.get("silence", 0)),
        veto_time=entry["time"] if is_veto else None,
        clock=reply.get("time"),
    )
    if action == "status":
        return with_share(said, reply["state"], reply, entry, condition)
    if action == "claim":
        state = "active" if entry["event"] == "released" else "pending"
        return with_share(said, state, reply, entry, condition)
    said.confirms = True
    said.share = {"suspend": "suspended", "revoke": "erased"}.get(action, "unclaimed")
    if said.clock is None and action != "revoke":
        said.clock = entry["time"]
    if is_veto and is_sign_of_life(entry, condition):
        said.silence_left = condition.get("silence", 0)
    return said


def signed_testimony_of(action, reply, entry, condition):
    """The testimony for a client that cannot pin."""
    is_revocation = entry["event"] == "revoked"
    is_fresh = entry.get("fresh", False)
    has_proof = action == "status" and reply["state"] != "revoked"
    signed = {"state": reply["state"], "releases": reply["releases"] if has_proof else 0}
    if is_fresh and not is_revocation:
        signed |= {"time": entry["time"], "ready_in": condition["wait"]}
    said = testimony_of(action, signed, entry, condition)
    return replace(said, is_vouched_for=is_fresh or is_revocation)


def testimonies(case, read):
    """One for each holder, with None for one that failed or whose reply counts as no answer."""

    def of(answer):
        action = asked_by(case, answer)
        if "reply" not in answer or (answer.get("disowned") and action != "claim"):
            return None
        said = read(action, answer["reply"], answer["entry"], case["condition"])
        return replace(said, closes=answer.get("closes"))

    return [of(answer) for answer in case["holders"]]


def holder_of(answer, said):
    memory = answer.get("memory", {})
    is_erased = memory.get("erased") and not answer.get("disowned")
    if not said and is_erased and doubt_of(answer) != "untrusted":
        said = Testimony("erased")
    if memory.get("releases") or (said and said.releases):
        return Holder(said, "surely")
    if not said:
        return Holder(None, doubt_of(answer))
    if said.uncertain or memory.get("uncertain"):
        return Holder(said, "restored")
    return Holder(said, "never" if said.is_vouched_for else "unsigned")


def soonest(holder, condition):
    if holder.left != "never" or holder.share() == "expired":
        return 0
    if holder.share() == "erased":
        return inf
    said = holder.testimony
    if holder.share() == "claimed":
        return said.ready
    first_day = condition.get("not_before", 0)
    if "beacon_round" in condition:
        first_day = max(first_day, 1692803367 + 3 * (condition["beacon_round"] - 1))
    return condition["wait"] + max(said.silence_left, first_day - said.latest_time())


def at_worst(case, holders):
    condition = case["condition"]

    def holds(binds):
        is_out = [it.left == "never" and (it.share() == "erased" or binds(it)) for it in holders]
        return not enough(case, [not out for out in is_out])

    if enough(case, [holder.left == "surely" for holder in holders]):
        return {"standing": "opened"}
    if holds(lambda _: False):
        return {"standing": "ended"}
    if "later_rule" in condition:
        return {"standing": "unknown", "why": ["newer-rules"], "opens_in": 0}
    until = []
    if holds(lambda it: it.share() == "suspended"):
        until.append({"barrier": "resumption"})
    if holds(lambda it: it.needs_claim() and it.testimony.silence_left):
        until.append({"barrier": "silence"})
    if condition["threshold"] and holds(lambda it: it.needs_claim() and it.recent_veto()):
        dated_after = min(NOW, *(holder.recent_veto() or NOW for holder in holders))
        until.append({"barrier": "attestation", "dated_after": dated_after})
    if condition["wait"] and holds(Holder.needs_claim):
        until.append({"barrier": "new-claim", "wait": condition["wait"]})
    times = [soonest(holder, condition) for holder in holders]
    opens_in = max(sorted(some)[threshold - 1] for threshold, some in by_factor(case, times))
    if until:
        return {"standing": "stopped", "until": until, "opens_in": opens_in}
    return {"standing": "could-open", "opens_in": opens_in}


def at_best(holder):
    left = "surely" if holder.left == "surely" else "never"
    is_in_doubt = holder.share() in (None, "expired")
    return Holder(Testimony("erased") if is_in_doubt else holder.testimony, left)


def standing(case, holders):
    worst = at_worst(case, holders)
    if worst["standing"] != "could-open":
        return worst
    may_be_open = enough(case, [holder.left != "never" for holder in holders])
    best = at_worst(case, [at_best(holder) for holder in holders])
    if not may_be_open and best["standing"] == "could-open":
        return worst
    doubts = {holder.left for holder in holders}
    doubts |= {"not-erased-yet" for holder in holders if holder.share() == "expired"}
    why = [doubt for doubt in WHY_ORDER if doubt in doubts]
    return {"standing": "unknown", "why": why, "opens_in": worst["opens_in"]}


def older_verdict(case, present, outlook):
    confirms = [said and said.confirms for said in present]
    cleanly = [said and said.confirms and not (said.releases or said.uncertain) for said in present]
    if not enough(case, [not flag for flag in cleanly]):
        by_standing = {"ended": "stopped", "stopped": "stopped", "opened": "released-before"}
        return by_standing.get(outlook["standing"], "not-stopped")
    return "not-stopped" if enough(case, [not flag for flag in confirms]) else "released-before"


def judge(case, can_pin):
    """The outlook, with the older verdict beside it if the action has one."""
    as_they_came = testimonies(case, testimony_of)
    present = as_they_came if can_pin else testimonies(case, signed_testimony_of)
    holders = [holder_of(answer, said) for answer, said in zip(case["holders"], present)]
    has_share = [holder.share() not in (None, "erased") for holder in holders]
    outlook = standing(case, holders) | {
        "collection": collection_model.judge(
            case["condition"], as_they_came, lambda flags: enough(case, flags)
        ),
        "spare_holders": min(sum(some) - needed for needed, some in by_factor(case, has_share)),
        "erased_everywhere": all(holder.share() == "erased" for holder in holders),
        "shares_released": sum(holder.left == "surely" for holder in holders),
    }
    if "expires" in case["condition"]:
        outlook["expires"] = case["condition"]["expires"]
    closings = [said.closes for said in present if said and said.closes and said.share != "erased"]
    if closings:
        outlook["closes"] = min(closings)
    distances = [abs(said.clock - NOW) for said in present if said and said.clock]
    if max(distances, default=0) > SKEW:
        outlook["clock_difference"] = max(distances)
    if case["action"] not in PROTECTIVE:
        return {"outlook": outlook}
    return {"outlook": outlook, "verdict": older_verdict(case, present, outlook)}
