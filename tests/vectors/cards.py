"""Known answers for cards, and for the strict check of a signature."""

import json

import signatures
from formats import CUSTODIAN, MADE, NOW, STRANGER, b64, canonical, fixed, line, tag, without

ABOUT = (
    "Cards, for docs/clients.md. In `cards`, `text` is the body of GET /v1/card, for a client that "
    "expects `identity`, whose clock says `now`, and that remembers the card `remembered` if the "
    "case has one. `expect` is `accepted`; `well-signed`, if it is only that; or `bad`. In "
    "`signatures`, `valid` says whether `key` is well formed and `signature` is strictly its "
    "signature of `message`. The odd signatures were built with plain integer arithmetic. "
) + MADE
CARD = {
    "name": "Tr\u00e9sor & S\u00f6hne \U0001f511",
    "url": "https://custodian.example",
    "identity": CUSTODIAN.text,
    "pins": [f"sha256//{b64(fixed('pin'))}", f"sha256//{b64(fixed('next pin'))}"],
    "issued": NOW - 1000,
    "valid_until": NOW + 1000,
}
BAD_URLS = {
    "plain HTTP": "http://custodian.example",
    "no scheme": "custodian.example",
    "no host": "https://",
    "a user name": "https://ann@custodian.example",
    "a password": "https://:secret@custodian.example",
    "a query": "https://custodian.example/?a=1",
    "an empty query": "https://custodian.example/?",
    "a fragment": "https://custodian.example/#a",
    "an empty fragment": "https://custodian.example/#",
    "a space": "https://custodian.example/a b",
    "a line feed": "https://custodian.example\n",
}


def signed(card, key=CUSTODIAN, purpose="card"):
    return {"card": card, "signature": key.sign(tag(purpose) + canonical(card)).hex()}


def changed(**fields):
    return signed({**CARD, **fields})


def case(name, expect, sent, **more):
    text = sent if isinstance(sent, str) else line(sent)
    return {"name": name, "expect": expect, "text": text, **more}


def accepted():
    good = signed(CARD)
    capitals = {**good, "signature": good["signature"].upper()}
    return [
        case("good", "accepted", good),
        case(
            "indented, escaped and sorted", "accepted", json.dumps(good, indent=2, sort_keys=True)
        ),
        case("a signature in capitals", "accepted", capitals),
        case(
            "unknown fields that are signed", "accepted", changed(later={"b": [1, None], "a": ""})
        ),
        case("an unknown field beside the card", "accepted", {**good, "later": 1}),
        case("a port and a path", "accepted", changed(url="https://[2001:db8::1]:8443/ctdap/")),
        case("no pins", "accepted", changed(pins=[])),
        case("in its last second", "accepted", changed(valid_until=NOW)),
        case("issued in the future", "accepted", changed(issued=NOW + 10**6)),
        case("as old as the remembered one", "accepted", good, remembered=good),
        case("newer than the remembered one", "accepted", changed(issued=NOW), remembered=good),
    ]


def well_signed():
    good = signed(CARD)
    strangers = signed({**CARD, "identity": STRANGER.text}, STRANGER)
    newer = changed(issued=CARD["issued"] + 1)
    newer_lapsed = changed(issued=CARD["issued"] + 1, valid_until=NOW - 1)
    return [
        case("lapsed a second ago", "well-signed", changed(valid_until=NOW - 1)),
        case("another custodian's", "well-signed", strangers),
        case("older than the remembered one", "well-signed", good, remembered=newer),
        case(
            "older than a remembered one that lapsed", "well-signed", good, remembered=newer_lapsed
        ),
    ]


def bad():
    good = signed(CARD)
    extended = changed(later=1)
    cases = {
        "signed by another key": signed(CARD, STRANGER),
        "signed for another purpose": signed(CARD, purpose="path"),
        "an altered URL": {**good, "card": {**CARD, "url": "https://other.example"}},
        "an unknown field added": {**good, "card": extended["card"]},
        "an unknown field taken out": {**extended, "card": CARD},
        "no signature": without(good, "signature"),
        "a short signature": {**good, "signature": good["signature"][:-2]},
        "a repeated field": line(good).replace('{"name"', '{"url":"https://other.example","name"'),
        "not JSON": line(good)[:-1],
        "a list": [good],
        "a name that is null": changed(name=None),
        "a date as text": changed(issued="1"),
        "a negative date": changed(issued=-1),
        "a date with a fraction": changed(issued=1.5),
        "a date of 2^53": changed(valid_until=2**53),
        "a pin with no prefix": changed(pins=[b64(fixed("pin"))]),
        "a short pin": changed(pins=[f"sha256//{b64(bytes(31))}"]),
        "a pin with no padding": changed(pins=[CARD["pins"][0].rstrip("=")]),
    }
    cases |= {f"no {name}": signed(without(CARD, name)) for name in CARD}
    cases |= {f"a URL with {fault}": changed(url=url) for fault, url in BAD_URLS.items()}
    return [case(name, "bad", sent) for name, sent in cases.items()]


def document():
    return {
        "about": ABOUT,
        "identity": CUSTODIAN.text,
        "now": NOW,
        "cards": accepted() + well_signed() + bad(),
        "signatures": signatures.cases(),
    }
