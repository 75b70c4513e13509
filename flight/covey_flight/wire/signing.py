"""Commands are signed from the ground to their craft, since other craft carry them on the way."""

import hmac

import msgspec


def craft_key(ground_key: bytes, craft: str) -> bytes:
    """Each craft holds only its own key, so none can command another."""
    return hmac.digest(ground_key, craft.encode(), "sha256")


def signature(key: bytes, run: str, number: int, expires_s: float, command: bytes) -> bytes:
    """It covers the run's name, so a command cannot be replayed in a later run."""
    return hmac.digest(key, msgspec.msgpack.encode((run, number, float(expires_s), command)), "sha256")[:16]
