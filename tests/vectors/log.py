"""Known answers for checkpoints, consistency proofs and receipts."""

from formats import (
    CUSTODIAN,
    MADE,
    NOW,
    STRANGER,
    b64,
    checkpoint,
    checkpoint_fields,
    consistency,
    filler,
    fixed,
    inclusion,
    line,
    note,
    origin,
    proof_text,
    receipt,
    root,
    signature_line,
)

ABOUT = (
    "The log of the custodian `identity`, for section 6 of docs/protocol.md. In `checkpoints`, "
    "`expect` is what `note` says, or null if it does not verify. In `consistency`, `extends` says "
    "whether `proof` shows that the tree `new` extends the tree `old`. In `receipts`, `expect` has "
    "the entry's `index` and `event` and the receipt's `checkpoint`, or is null if the receipt "
    "does not verify. "
) + MADE
LEAVES = filler(7)
ROOT = b64(root(LEAVES))


def body(name=None, size="7", tree=ROOT):
    return f"{name or origin()}\n{size}\n{tree}\n"


def checkpoints():
    good = note(body())
    witness = signature_line(body(), "witness.example", STRANGER)
    namesake = signature_line(body(), origin(), STRANGER)
    forged = signature_line(body(), origin(), signer=STRANGER)
    ours = signature_line(body(), origin())
    fields = checkpoint_fields(LEAVES)
    verified = {
        "good": (good, fields),
        "an empty log": (checkpoint([]), checkpoint_fields([])),
        "a later generation": (checkpoint(LEAVES, 12), checkpoint_fields(LEAVES, 12)),
        "more lines in the body": (note(body() + "later\n"), fields),
        "a witness's line after ours": (good + witness, fields),
        "a witness's line before ours": (f"{body()}\n{witness}{ours}", fields),
        "a line with our name and another key id": (good + namesake, fields),
    }
    refused = {
        "another custodian's": checkpoint(LEAVES, key=STRANGER),
        "another custodian's origin, signed by ours": note(body(origin(key=STRANGER))),
        "signed by another key under our key id": f"{body()}\n{forged}",
        "a good line and a forged one": good + forged,
        "only a witness's line": f"{body()}\n{witness}",
        "only a line with another key id": f"{body()}\n{namesake}",
        "signed under another generation's name": f"{body()}\n{signature_line(body(), origin(2))}",
        "no signature": f"{body()}\n",
        "an altered size": f"{body(size='8')}\n{ours}",
        "generation 0": note(body(origin(0))),
        "a generation with a leading zero": note(body(origin("01"))),
        "an identity in capitals": note(body(f"ctdap/{CUSTODIAN.public.hex().upper()}/1")),
        "a size with a leading zero": note(body(size="07")),
        "a size with a sign": note(body(size="+7")),
        "a short root": note(body(tree=b64(bytes(31)))),
        "a root with no padding": note(body(tree=ROOT.rstrip("="))),
        "a root with its spare bits set": note(body(tree="A" * 42 + "B=")),
        "no root": note(f"{origin()}\n7\n"),
        "a tab in the body": note(body() + "a\tb\n"),
        "no final line feed": good[:-1],
        "a hyphen for the dash": good.replace("\u2014", "-"),
        "a line that is no signature": good + "later\n",
        "nothing": "",
    }
    cases = verified | {name: (text, None) for name, text in refused.items()}
    return [
        {"name": name, "note": text, "expect": expect} for name, (text, expect) in cases.items()
    ]


def extension(name, old, new, proof, extends):
    """`old` and `new` are lists of leaves, or a size with a root."""

    def tree(given):
        size, top = given if isinstance(given, tuple) else (len(given), root(given))
        return {"size": size, "root": top.hex()}

    steps = [step.hex() for step in proof]
    return {"name": name, "old": tree(old), "new": tree(new), "proof": steps, "extends": extends}


def extensions():
    pairs = [(old, new) for new in range(9) for old in range(new + 1)] + [(64, 100), (37, 129)]
    cases = [
        extension(f"{old} to {new}", filler(old), filler(new), consistency(old, filler(new)), True)
        for old, new in pairs
    ]
    fork = filler(7, NOW)
    proof = consistency(3, LEAVES)
    wrong = {
        "another old tree": (fork[:3], LEAVES, proof),
        "another old tree, of a power of two": (fork[:4], LEAVES, consistency(4, LEAVES)),
        "another new tree": (LEAVES[:3], fork, proof),
        "one size with two roots": (fork, LEAVES, []),
        "a proof where the sizes are equal": (LEAVES, LEAVES, [root(LEAVES)]),
        "a tree that shrank": (LEAVES, LEAVES[:3], proof),
        "no proof": (LEAVES[:3], LEAVES, []),
        "a hash too few": (LEAVES[:3], LEAVES, proof[:-1]),
        "a hash too many": (LEAVES[:3], LEAVES, [*proof, proof[0]]),
        "the hashes in reverse": (LEAVES[:3], LEAVES, proof[::-1]),
        "an empty tree with another root": ((0, fixed("root")), LEAVES, []),
        "a proof from an empty tree": ([], LEAVES, [root(LEAVES)]),
    }
    return cases + [extension(name, *parts, False) for name, parts in wrong.items()]


def of_entry(entry):
    """A good proof of `entry`, whatever that is, as the second of two."""
    text = entry if isinstance(entry, str) else line({"index": 1, "event": "revoked", **entry})
    return receipt(1, [LEAVES[0], text])


def receipt_case(name, given, index=None, leaves=None, event="token-issued"):
    expect = None
    if leaves:
        expect = {"index": index, "event": event, "checkpoint": checkpoint_fields(leaves)}
    return {"name": name, "receipt": given, "expect": expect}


def good_receipts():
    places = [(0, 1), (0, 2), (1, 2), (2, 3), (0, 7), (3, 7), (4, 7), (6, 7), (7, 8), (64, 100)]
    cases = [
        receipt_case(f"entry {index} of {size}", receipt(index, filler(size)), index, filler(size))
        for index, size in places
    ]
    good = receipt(3, LEAVES)
    extra = {**good, "proof": good["proof"].replace("index ", "extra AAAA\nindex ")}
    cases.append(receipt_case("an extra line", extra, 3, LEAVES))
    unusual = {
        "an unknown event and field": (of_entry({"event": "later", "later": [None]}), "later"),
        "an entry with spaces": (of_entry('{ "event": "revoked", "index": 1 }'), "revoked"),
        "the greatest time": (of_entry({"time": 2**53 - 1}), "revoked"),
    }
    for name, (given, event) in unusual.items():
        cases.append(receipt_case(name, given, 1, [LEAVES[0], given["entry"]], event))
    return cases


def bad_receipts():
    good = receipt(3, LEAVES)
    hashes = inclusion(3, LEAVES)

    def proved(index=3, steps=hashes, leaves=LEAVES):
        return {**good, "proof": proof_text(index, steps, checkpoint(leaves))}

    cases = {
        "another custodian's": receipt(3, LEAVES, key=STRANGER),
        "an altered entry": {**good, "entry": good["entry"].replace("issued", "revoked")},
        "an entry with a line feed added": {**good, "entry": good["entry"] + "\n"},
        "another header": {**good, "proof": good["proof"].replace("@v1", "@v2")},
        "another index": proved(index=2),
        "an index with a leading zero": proved(index="03"),
        "an index beyond the tree": proved(index=11),
        "a hash too few": proved(steps=hashes[:-1]),
        "a hash too many": proved(steps=[*hashes, hashes[0]]),
        "the hashes in reverse": proved(steps=hashes[::-1]),
        "another tree's checkpoint": proved(leaves=filler(8)),
        "an empty tree's checkpoint": proved(index=0, steps=[], leaves=[]),
        "no checkpoint": {**good, "proof": proof_text(3, hashes, "")},
        "an entry that names another index": of_entry({"index": 0}),
        "an entry that is not JSON": of_entry("revoked"),
        "an entry that is a list": of_entry('[1,0,"revoked"]'),
        "a count as text": of_entry({"releases": "0"}),
        "a negative count": of_entry({"releases": -1}),
        "a time of 2^53": of_entry({"time": 2**53}),
        "a time of 2^64 - 1": of_entry({"time": 2**64 - 1}),
        "an unknown cause": of_entry({"cause": "later"}),
        "a malformed transcript": of_entry({"transcripts": [{"action": "veto"}]}),
    }
    return [receipt_case(name, given) for name, given in cases.items()]


def document():
    return {
        "about": ABOUT,
        "identity": CUSTODIAN.text,
        "checkpoints": checkpoints(),
        "consistency": extensions(),
        "receipts": good_receipts() + bad_receipts(),
    }
