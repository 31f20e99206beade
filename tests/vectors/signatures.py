"""Ed25519 signatures that lax verifiers take. No library makes these, so they are built here."""

import hashlib

from formats import CUSTODIAN, STRANGER, fixed

PRIME = 2**255 - 19
ORDER = 2**252 + 27742317777372353535851937790883648493
D = -121665 * pow(121666, -1, PRIME) % PRIME
NEUTRAL = (0, 1)
ORDER_TWO = (0, PRIME - 1)
BASE = (
    15112221349535400772501151409588531511454012693041857206046113283949847762202,
    4 * pow(5, -1, PRIME) % PRIME,
)
MESSAGE = b"strictly"


def add(first, second):
    (x1, y1), (x2, y2) = first, second
    cross = D * x1 * x2 * y1 * y2
    x = (x1 * y2 + x2 * y1) * pow(1 + cross, -1, PRIME)
    y = (y1 * y2 + x1 * x2) * pow(1 - cross, -1, PRIME)
    return (x % PRIME, y % PRIME)


def times_base(scalar):
    total = NEUTRAL
    for bit in bin(scalar)[2:]:
        total = add(total, total)
        if bit == "1":
            total = add(total, BASE)
    return total


def encode(point):
    x, y = point
    return (y | (x & 1) << 255).to_bytes(32, "little")


def challenge(r_bytes, key):
    return int.from_bytes(hashlib.sha512(r_bytes + key + MESSAGE).digest(), "little") % ORDER


def signed(key, secret, nonce, r_bytes):
    """The usual equation for S, whatever `key` and `r_bytes` really are."""
    s = (nonce + challenge(r_bytes, key) * secret) % ORDER
    return r_bytes + s.to_bytes(32, "little")


def case(name, key, signature, is_valid):
    return {
        "name": name,
        "key": f"ed25519:{key.hex()}",
        "message": MESSAGE.hex(),
        "signature": signature.hex(),
        "valid": is_valid,
    }


def with_mixed_key(secret, parity):
    """A key with a part of order two, which drops out of the equation only if k is even."""
    key = encode(add(times_base(secret), ORDER_TWO))
    nonce = 1
    while challenge(encode(times_base(nonce)), key) % 2 != parity:
        nonce += 1
    return key, signed(key, secret, nonce, encode(times_base(nonce)))


def cases():
    good = CUSTODIAN.sign(MESSAGE)
    large_s = (int.from_bytes(good[32:], "little") + ORDER).to_bytes(32, "little")
    secret = int.from_bytes(fixed("scalar"), "little") % ORDER
    key = encode(times_base(secret))
    nonce_point = times_base(5)
    mixed_r = encode(add(nonce_point, ORDER_TWO))
    unreduced_neutral = (PRIME + 1).to_bytes(32, "little")
    weak = encode(NEUTRAL)
    return [
        case("good", CUSTODIAN.public, good, True),
        case(
            "good, and built like those below",
            key,
            signed(key, secret, 5, encode(nonce_point)),
            True,
        ),
        case("another key's", STRANGER.public, good, False),
        case("S is not reduced", CUSTODIAN.public, good[:32] + large_s, False),
        case("R is of small order", key, signed(key, secret, 0, weak), False),
        case("R is not canonical", key, signed(key, secret, 0, unreduced_neutral), False),
        case("R fits only with the cofactor", key, signed(key, secret, 5, mixed_r), False),
        case("the key is of small order", weak, signed(weak, 0, 5, encode(nonce_point)), False),
        case("the key is no point", (2).to_bytes(32, "little"), good, False),
        case("a key of mixed order, where the equation holds", *with_mixed_key(secret, 0), True),
        case("a key of mixed order that needs the cofactor", *with_mixed_key(secret, 1), False),
    ]
