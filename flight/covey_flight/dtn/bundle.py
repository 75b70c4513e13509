"""Bundles as in RFC 9171, with ipn endpoints. They are written with CRC-16, and read with either CRC."""

import binascii
from collections.abc import Iterable
from typing import Any

import cbor2
import msgspec

from covey_flight.wire.codec import MalformedError

Endpoint = tuple[int, int]  # ipn:node.service

HOP_LIMIT = 64
BULK, NORMAL = 0, 1  # priorities; 2 is urgent

_IS_FRAGMENT, _IN_EVERY_FRAGMENT = 0x01, 0x01
_PAYLOAD, _AGE, _HOP_COUNT = 1, 7, 10
_CRC_BYTES = {0: 0, 1: 2, 2: 4}
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Bundle(msgspec.Struct, frozen=True, array_like=True):
    source: Endpoint
    destination: Endpoint
    created_ms: int  # since 2000; zero from a node without a clock
    sequence: int
    lifetime_ms: int
    payload: bytes
    age_ms: int | None = None
    hops: int = 0
    hop_limit: int = HOP_LIMIT
    offset: int = 0
    total: int | None = None  # the whole payload's length, in a fragment
    # The RFC has no field for these two, and readers refuse private blocks, so they travel beside the bundle.
    priority: int = NORMAL
    copies: int = 1

    @property
    def whole_id(self) -> str:
        return f"{self.source[0]}.{self.source[1]}/{self.created_ms}/{self.sequence}"

    @property
    def id(self) -> str:
        return self.whole_id if self.total is None else f"{self.whole_id}/{self.offset}+{len(self.payload)}"


def fragments(bundle: Bundle, most_bytes: int) -> list[Bundle]:
    size = len(bundle.payload)
    if size <= most_bytes:
        return [bundle]
    return [
        msgspec.structs.replace(
            bundle,
            payload=bundle.payload[at : at + most_bytes],
            offset=bundle.offset + at,
            total=bundle.total or size,
        )
        for at in range(0, size, most_bytes)
    ]


def reassemble(parts: Iterable[Bundle]) -> bytes | None:
    """The whole payload, once the fragments cover it. They may overlap."""
    payload, total = bytearray(), None
    for part in sorted(parts, key=lambda part: part.offset):
        if part.offset > len(payload):
            return None
        payload += part.payload[len(payload) - part.offset :]
        total = part.total
    return bytes(payload) if len(payload) == total else None


def encode(bundle: Bundle) -> bytes:
    source = [2, list(bundle.source)]
    flags, extent = (0, []) if bundle.total is None else (_IS_FRAGMENT, [bundle.offset, bundle.total])
    created = [bundle.created_ms, bundle.sequence]
    blocks = [
        [7, flags, 1, [2, list(bundle.destination)], source, [1, 0], created, bundle.lifetime_ms, *extent]
    ]
    extensions = {_HOP_COUNT: [bundle.hop_limit, bundle.hops], _AGE: bundle.age_ms}
    for number, (kind, data) in enumerate(extensions.items(), 2):
        if data is not None:
            blocks.append([kind, number, _IN_EVERY_FRAGMENT, 1, cbor2.dumps(data)])
    blocks.append([_PAYLOAD, 1, 0, 1, bundle.payload])
    blanks = [cbor2.dumps([*block, bytes(2)]) for block in blocks]
    return b"\x9f" + b"".join(blank[:-2] + _crc(1, blank) for blank in blanks) + b"\xff"


def decode(data: bytes) -> Bundle:
    try:
        return _decode(data)
    except (
        cbor2.CBORError,
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        RecursionError,
        MemoryError,
    ) as error:
        raise MalformedError(f"not a bundle: {error}") from error


def _decode(data: bytes) -> Bundle:
    primary, *blocks = _checked_blocks(data)
    version, flags, _, destination, source, _, (created_ms, sequence), lifetime_ms, *extent = primary
    contents = {kind: content for kind, _, _, _, content in blocks}
    if version != 7 or len(extent) != 2 * (flags & _IS_FRAGMENT) or blocks[-1][0] != _PAYLOAD:
        raise ValueError("wrong version or layout")
    if destination[0] != 2 or source[0] != 2:
        raise ValueError("only ipn endpoints are supported")
    hop_limit, hops = cbor2.loads(contents[_HOP_COUNT]) if _HOP_COUNT in contents else (HOP_LIMIT, 0)
    age_ms = cbor2.loads(contents[_AGE]) if _AGE in contents else None
    (offset, total), payload = extent or (0, None), contents[_PAYLOAD]
    (from_node, from_service), (to_node, to_service) = source[1], destination[1]
    ends = (from_node, from_service), (to_node, to_service)
    numbers = [*ends[0], *ends[1], created_ms, sequence, lifetime_ms, hops, hop_limit, offset]
    numbers += [each for each in (age_ms, total) if each is not None]
    if type(payload) is not bytes or not all(type(each) is int and 0 <= each < 2**63 for each in numbers):
        raise ValueError("a field has the wrong type")
    if (total is not None and offset + len(payload) > total) or (age_ms is None and not created_ms):
        raise ValueError("the fragment overruns its bundle, or its age cannot be told")
    return Bundle(*ends, created_ms, sequence, lifetime_ms, payload, age_ms, hops, hop_limit, offset, total)


def _checked_blocks(data: bytes) -> list[list[Any]]:
    """Each block without its CRC. The RFC allows one encoding only, so blocks can be encoded again to check."""
    if data[:1] != b"\x9f" or data[-1:] != b"\xff":
        raise ValueError("not an array of indefinite length")
    blocks: list[list[Any]] = []
    for block in cbor2.loads(data):
        kind = block[3 if blocks else 2]
        if (size := _CRC_BYTES[kind]) and block[-1] != _crc(kind, cbor2.dumps([*block[:-1], bytes(size)])):
            raise ValueError("wrong CRC")
        blocks.append(list(block[:-1] if size else block))
    return blocks


def _crc(kind: int, data: bytes) -> bytes:
    if kind == 1:  # X-25 is the library's CRC with its bits reversed
        crc = binascii.crc_hqx(data.translate(_REVERSED), 0xFFFF) ^ 0xFFFF
        return crc.to_bytes(2, "little").translate(_REVERSED)
    crc = 0xFFFFFFFF
    for byte in data:  # Castagnoli's, only ever read
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return (crc ^ 0xFFFFFFFF).to_bytes(4, "big")
