"""Writes the known answers for clients, in tests/data.

Usage: python3 tests/vectors/make.py

It needs the packages `cryptography` and `mnemonic`. Nothing here runs or imports ctdap, and every
run writes the same bytes.
"""

import json
from pathlib import Path

import cards
import forwarding
import log
import refusals
import replies
import verdicts

DATA = Path(__file__).resolve().parent.parent / "data"


def compact(value):
    return json.dumps(value, separators=(",", ":"))


def text_of(document):
    """JSON with one case to a line, so that a change shows as the cases that it touches."""
    fields = []
    for name, value in document.items():
        if isinstance(value, list):
            items = ",\n".join(f"  {compact(item)}" for item in value)
            fields.append(f' "{name}": [\n{items}\n ]')
        else:
            fields.append(f' "{name}": {compact(value)}')
    return "{\n" + ",\n".join(fields) + "\n}\n"


if __name__ == "__main__":
    for module in (cards, forwarding, log, refusals, replies, verdicts):
        file = DATA / f"ctdap-v1-{module.__name__}.json"
        file.write_text(text_of(module.document()), newline="\n")
