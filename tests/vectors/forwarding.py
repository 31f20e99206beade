"""Known answers for notes, for a card's notices, and for a firm's list of peers."""

from typing import Any

import notes
import notice_cases
from cards import CARD, changed, signed
from formats import CUSTODIAN, NOW, STRANGER, checkpoint, checkpoint_fields, filler, line
from verdicts import answered

Json = dict[str, Any]

ABOUT = (
    "Forwarding, peers, and firms that close or are disowned. `kit` is an old kit, and "
    "`credential` and `credential_words` are its recipient's. Each of `notes` came from a holder "
    "of that kit. Its `expect` is `follow`; `ignore`; or `warn`, if it opens to a kit that cannot "
    "be read, and is not followed either. One to follow has its `key`, `nonce` and `made`, the "
    "`kit_text` that was sealed, and that `kit` parsed. No kit's artifact opens. `forward` has the "
    "`transcript` and `note` of a request, and the bytes that were `signed`. In `cards`, `text` is "
    "a signed card of `identity`, and `expect` has its `features`, its `closes` or null, and "
    "whether it is `disowned`; it is null if the card is bad. In `peers`, `text` is the body of "
    "GET /v1/peers. `expect` has the items that are kept, in order, each with its card's "
    "`identity`, `url` and `issued`, and its `checkpoint` or null; it is null if the body is no "
    "list of peers. An item whose card is not well signed is left out, and a checkpoint that does "
    "not verify counts as absent. `verdicts` and `now` are as in ctdap-v1-verdicts.json. There, a "
    "holder's answer may also have the `closes` of its card, and `disowned`. Made by "
    "tests/vectors/make.py with pyca/cryptography, and no code of ctdap's. The verdicts come from "
    "the model in Python, and every other answer is stated there beside its case."
)


def card_cases() -> list[Json]:
    plain = {"features": [], "closes": None, "disowned": False}
    good: dict[str, Json] = {
        "no notices": {},
        "forwarding": {"features": ["forwarding"]},
        "an unknown feature": {"features": ["later", "forwarding"]},
        "no features": {"features": []},
        "closes": {"closes": NOW + 500},
        "has closed": {"closes": NOW - 500},
        "disowned": {"disowned": True},
        "not disowned": {"disowned": False},
        "all three": {"features": ["forwarding"], "closes": NOW, "disowned": True},
    }
    lapsed = changed(disowned=True, valid_until=NOW - 1)
    bad = {
        "features as text": changed(features="forwarding"),
        "a feature that is a number": changed(features=[1]),
        "a closing date as text": changed(closes="2030-01-01"),
        "a negative closing date": changed(closes=-1),
        "disowned as text": changed(disowned="true"),
        "disowned by someone else": signed(CARD | {"disowned": True}, STRANGER),
        "disowned taken out": changed(disowned=True) | {"card": CARD},
        "a closing date put in": signed(CARD) | {"card": CARD | {"closes": NOW}},
    }
    rows = [(name, changed(**fields), plain | fields) for name, fields in good.items()]
    rows.append(("disowned, and lapsed", lapsed, plain | {"disowned": True}))
    rows += [(name, card, None) for name, card in bad.items()]
    return [{"name": name, "text": line(card), "expect": expect} for name, card, expect in rows]


def kept(card: Json, leaves: list[str] | None = None) -> Json:
    fields = {name: card["card"][name] for name in ("identity", "url", "issued")}
    return fields | {"checkpoint": leaves and checkpoint_fields(leaves)}


def peer_cases() -> list[Json]:
    leaves = filler(3)
    moved = changed(url="https://moved.example", issued=NOW)
    lapsed = signed(CARD | {"identity": STRANGER.text, "valid_until": NOW - 1}, STRANGER)
    good = [{"card": moved, "checkpoint": checkpoint(leaves)}, {"card": lapsed}]
    both = [kept(moved, leaves), kept(lapsed)]
    bad = [
        {"card": signed(CARD, STRANGER)},
        {"card": moved | {"card": moved["card"] | {"url": "https://thief.example"}}},
        {"card": changed(url="http://custodian.example")},
        {"card": line(moved)},
        {"checkpoint": checkpoint(leaves)},
        "a text",
        None,
    ]
    strangers = {"card": moved, "checkpoint": checkpoint(leaves, key=STRANGER)}
    rows = [
        ("two peers, of which one has lapsed", {"peers": good}, both),
        ("no peers", {"peers": []}, []),
        ("bad items among good ones", {"peers": [*bad[:3], good[0], *bad[3:], good[1]]}, both),
        ("unknown fields", {"peers": [{"card": moved, "later": 1}], "later": 1}, [kept(moved)]),
        ("a checkpoint of another identity", {"peers": [strangers]}, [kept(moved)]),
        ("no list", {"peers": good[0]}, None),
        ("a bare list", good, None),
    ]
    return [{"name": name, "text": line(body), "expect": expect} for name, body, expect in rows]


def document() -> Json:
    return {
        "about": ABOUT,
        "now": NOW,
        "identity": CUSTODIAN.text,
        "credential": notes.CREDENTIAL.hex(),
        "credential_words": notes.words_of(notes.CREDENTIAL),
        "kit": notes.OLD_KIT,
        "notes": notes.cases(),
        "forward": notes.forward(),
        "cards": card_cases(),
        "peers": peer_cases(),
        "verdicts": [answered(case) for case in notice_cases.cases()],
    }
