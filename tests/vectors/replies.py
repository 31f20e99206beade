"""Known answers for whole replies, and for how a client follows a custodian's log."""

import path
from formats import (
    MADE,
    NOW,
    STRANGER,
    checkpoint,
    checkpoint_fields,
    consistency,
    filler,
    fixed,
    line,
    without,
)
from path import CONDITION, encrypted, log_with, possession, reply, transcript

ABOUT = (
    "Whole replies from `holder`, for 'Replies' and 'Following the log' in docs/clients.md. The "
    "client sends the transcript `sent[action]`: an enrolment with `condition` and `share`, a "
    "claim with no attestations and the X25519 key `reply_private_key`, a contact with `contact`. "
    "It gets 200 and `reply`, which is the body itself if it is text. It remembers the checkpoint "
    "`remembered`, if the case has one. `routes` has the status and body of each GET that the "
    "holder answers, and any other gets no answer. `expect` is `verified`, or the failure. A "
    "verified reply leaves the client remembering `remembers`; and after a claim, `log_warning` is "
    "true if the client warns of the log. "
) + MADE
EVENTS = {
    "veto": "vetoed",
    "check-in": "checked-in",
    "suspend": "suspended",
    "resume": "resumed",
    "contact": "contact-set",
    "revoke": "revoked",
    "enrol": "enrolled",
}
CHECKPOINT = "/v1/log/checkpoint"
VETOED = log_with("vetoed", [transcript("veto")])
ENROLLED = log_with("enrolled", [transcript("enrol", "earlier")])
REVOKED = log_with("revoked", cause="expiry")
RELEASED = log_with("released", [transcript("claim")], releases=1)


def case(name, action, expect, body, **more):
    return {"name": f"{action}: {name}", "action": action, "expect": expect, "reply": body, **more}


def good(name, action, leaves, **fields):
    remembers = checkpoint_fields(leaves)
    return case(name, action, "verified", reply(leaves, **fields), remembers=remembers)


def bad(name, action, leaves, **fields):
    return case(name, action, "untrusted", reply(leaves, **fields))


def serving(leaves, generation=1):
    return {CHECKPOINT: {"status": 200, "body": checkpoint(leaves, generation)}}


def proving(old_size, leaves, status=200, body=None):
    proof = line({"proof": [step.hex() for step in consistency(old_size, leaves)]})
    route = f"/v1/log/consistency?from={old_size}&to={len(leaves)}"
    return {route: {"status": status, "body": body or proof}}


def of_any_reply():
    body = reply(VETOED)
    others = log_with("vetoed", [transcript("veto")], path_id=fixed("other").hex())
    altered = {**body["receipt"], "entry": VETOED[2].replace('"releases":0', '"releases":1')}
    malformed = {
        "not JSON": "<html></html>",
        "no body": "",
        "a problem document": {"code": "revoked"},
        "no state": without(body, "state"),
        "no count": without(body, "releases"),
        "no receipt": without(body, "receipt"),
        "an altered entry": {**body, "receipt": altered},
    }
    return [
        good("unknown fields", "veto", VETOED, later={"a": None}),
        good("null for a field", "veto", VETOED, ready_in=None, time=None),
        good("a state that is not the entry's", "veto", VETOED, state="revoked"),
        bad("an unknown state", "veto", VETOED, state="later"),
        bad("a count as text", "veto", VETOED, releases="0"),
        bad("a negative time", "veto", VETOED, silent_in=-1),
        bad("uncertain as a number", "veto", VETOED, uncertain=1),
        bad("another custodian's receipt", "veto", VETOED, key=STRANGER),
        bad("another path's entry", "veto", others),
        bad("an entry of no path", "veto", filler(3)),
        *(case(name, "veto", "untrusted", sent) for name, sent in malformed.items()),
    ]


def of_instructions():
    cases = []
    for action, event in EVENTS.items():
        earlier = good if action in ("revoke", "enrol") else bad
        cases += [
            good("its own entry", action, log_with(event, [transcript(action)])),
            earlier("an earlier entry", action, log_with(event, [transcript(action, "earlier")])),
            bad("another event", action, log_with("refused", [transcript(action)])),
        ]
    resigned = {**transcript("veto"), "signature": transcript("check-in")["signature"]}
    other_share = transcript("enrol", attachment=STRANGER.public)
    other_condition = transcript("enrol", condition={**CONDITION, "wait": 0})
    return [
        *cases,
        bad("a check-in's event", "veto", log_with("checked-in", [transcript("veto")])),
        bad("an unknown event", "veto", log_with("later", [transcript("veto")])),
        bad("an entry with no transcript", "veto", log_with("vetoed", via="email-link")),
        bad("its nonce with another signature", "veto", log_with("vetoed", [resigned])),
        good("an expiry's entry", "revoke", REVOKED, state="revoked"),
        bad("only scheduled", "revoke", log_with("revocation-scheduled"), state="revoked"),
        bad("another share", "enrol", log_with("enrolled", [other_share])),
        bad("another condition", "enrol", log_with("enrolled", [other_condition])),
        bad("an entry with no transcript", "enrol", log_with("enrolled")),
    ]


def of_claims():
    claimed = log_with("claimed", [transcript("claim")])
    claimed_before = log_with("claimed", [transcript("claim", "earlier")])
    released_before = log_with("released", [transcript("claim", "earlier")], releases=1)
    waits = {"state": "pending", "ready_in": 600}
    granted = {"state": "active", "releases": 1}
    return [
        good("it opens", "claim", claimed, **waits),
        good("it was open", "claim", claimed_before, **waits),
        good("it is granted", "claim", RELEASED, share=encrypted(), **granted),
        bad("no time to wait", "claim", claimed, state="pending"),
        bad("a share with no release", "claim", claimed, share=encrypted(), **waits),
        bad("a release with no share", "claim", RELEASED, **granted),
        bad("an earlier release", "claim", released_before, share=encrypted(), **granted),
        bad("another event", "claim", ENROLLED, **waits),
        bad("another share", "claim", RELEASED, share=encrypted(fixed("other")), **granted),
        bad(
            "another path's share", "claim", RELEASED, share=encrypted(path_id=bytes(32)), **granted
        ),
    ]


def of_statuses():
    def status(make, name, leaves, **fields):
        return make(name, "status", leaves, **fields) | {"routes": serving(leaves)}

    pending = {"state": "pending", "possession": possession("pending")}
    return [
        status(good, "dormant", ENROLLED, possession=possession()),
        status(good, "pending, after a new address", log_with("contact-set"), **pending),
        status(good, "an unknown event", log_with("later"), possession=possession()),
        status(
            good,
            "a count above the entry's",
            ENROLLED,
            releases=2,
            possession=possession(releases=2),
        ),
        status(good, "revoked", REVOKED, state="revoked"),
        status(bad, "revoked, with another entry", ENROLLED, state="revoked"),
        status(
            bad,
            "revoked, with a proof",
            ENROLLED,
            state="revoked",
            possession=possession("revoked"),
        ),
        status(
            bad, "revoked, with a lower count", log_with("revoked", releases=1), state="revoked"
        ),
        status(bad, "no proof", ENROLLED),
        status(bad, "a proof by another key", ENROLLED, possession=possession(key=STRANGER)),
        status(bad, "a proof for another nonce", ENROLLED, possession=possession(nonce="earlier")),
        status(bad, "a proof of another state", ENROLLED, possession=possession("active")),
        status(bad, "a proof of another count", ENROLLED, possession=possession(releases=1)),
        status(bad, "a count below the entry's", RELEASED, possession=possession()),
    ]


def followed(name, action, body, remembered, routes, outcome):
    """`outcome` is the checkpoint that a verified reply leaves in memory, or else the failure."""
    before = {"remembered": remembered, "routes": routes}
    if isinstance(outcome, str):
        return case(name, action, outcome, body, **before)
    return case(name, action, "verified", body, **before, remembers=outcome)


def of_new_receipts():
    fields = checkpoint_fields
    longer = VETOED + filler(5)[3:]
    first = fields(VETOED[:1])
    fork = filler(3, NOW)
    malformed = line({"code": "malformed"})
    unavailable = line({"code": "unavailable"})
    rows = [
        ("the log grew", first, proving(1, VETOED), fields(VETOED)),
        ("the log was empty", fields([]), {}, fields(VETOED)),
        ("the same checkpoint", fields(VETOED), {}, fields(VETOED)),
        ("a longer log is known", fields(longer), proving(3, longer), fields(longer)),
        ("no proof arrives", first, {}, first),
        ("the proof is put off", first, proving(1, VETOED, 503, unavailable), first),
        ("the log was rewritten", fields(fork[:1]), proving(1, VETOED), "untrusted"),
        ("one size with two roots", fields(fork), {}, "untrusted"),
        ("the proof is refused", first, proving(1, VETOED, 400, malformed), "untrusted"),
        ("the proof is malformed", first, proving(1, VETOED, body="{}"), "untrusted"),
        ("an ended generation", fields(fork, 2), serving(fork, 2), "untrusted"),
        ("rewritten, and restored since", fields(fork), serving(fork, 2), "untrusted"),
    ]
    cases = [followed(name, "veto", reply(VETOED), *rest) for name, *rest in rows]
    restored = reply(VETOED, generation=2)
    granted = reply(RELEASED, "active", releases=1, share=encrypted())
    share_anyway = followed("a rewritten log", "claim", granted, fields(fork), {}, fields(fork))
    return [
        *cases,
        followed("a later generation", "veto", restored, fields(longer), {}, fields(VETOED, 2)),
        share_anyway | {"log_warning": True},
    ]


def of_earlier_receipts():
    fields = checkpoint_fields
    longer = REVOKED + filler(5)[3:]
    later = fields(filler(2), 2)
    refused = proving(3, longer, 400, line({"code": "malformed"}))
    rows = [
        ("of an ended generation", later, serving(filler(2), 2), later),
        ("of an ended generation, with no checkpoint", later, {}, later),
        ("of a generation that came back", later, serving(REVOKED), "untrusted"),
        ("no proof, since a restore", fields(longer), refused | serving(filler(2), 2), later),
        ("no proof, and no restore", fields(longer), refused | serving(longer), "untrusted"),
    ]
    return [followed(name, "revoke", reply(REVOKED, "revoked"), *rest) for name, *rest in rows]


def of_current_checkpoints():
    fields = checkpoint_fields
    known = fields(ENROLLED)
    longer = ENROLLED + filler(5)[3:]
    fork = filler(5, NOW)
    strangers = {CHECKPOINT: {"status": 200, "body": checkpoint(ENROLLED, key=STRANGER)}}
    rows = [
        ("the log has grown since", serving(longer) | proving(3, longer), fields(longer)),
        ("it was restored since", serving(filler(1), 2), fields(filler(1), 2)),
        ("the log is shorter", serving(ENROLLED[:2]), "untrusted"),
        ("the log was rewritten", serving(fork) | proving(3, fork), "untrusted"),
        ("another custodian's checkpoint", strangers, "untrusted"),
        ("no checkpoint arrives", {}, "no-answer"),
        ("no proof arrives", serving(longer), "no-answer"),
    ]
    body = reply(ENROLLED, possession=possession())
    return [followed(name, "status", body, known, *rest) for name, *rest in rows]


def document():
    groups = [
        of_any_reply,
        of_instructions,
        of_claims,
        of_statuses,
        of_new_receipts,
        of_earlier_receipts,
        of_current_checkpoints,
    ]
    return {
        "about": ABOUT,
        "holder": path.HOLDER,
        "condition": CONDITION,
        "share": path.SHARE.hex(),
        "reply_private_key": path.REPLY_KEY.hex(),
        "contact": path.CONTACT,
        "sent": {action: transcript(action) for action in [*EVENTS, "claim", "status"]},
        "replies": [one for group in groups for one in group()],
    }
