"""Bundles as in RFC 9171. Covey's own have ipn endpoints and CRC-16.

One that another implementation made keeps its primary block byte for byte, and the blocks that Covey does not know.
"""

import binascii
import itertools
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import cbor2
import msgspec

from covey_flight.wire.codec import MalformedError

Endpoint = tuple[int, int]  # ipn:node.service
NOBODY: Endpoint = (0, 0)  # dtn:none, and any other name that is not an ipn one

HOP_LIMIT = 64
BULK, NORMAL = 0, 1  # priorities; 2 is urgent

_IS_FRAGMENT = 0x01  # of a bundle's flags
_IN_EVERY_FRAGMENT, _ELSE_DELETE_BUNDLE, _ELSE_DISCARD_BLOCK = 0x01, 0x04, 0x10  # of a block's, section 4.2.4
_PAYLOAD, _PREVIOUS_NODE, _AGE, _HOP_COUNT, _INTEGRITY = 1, 6, 7, 10, 11  # block types
_KNOWN = (_PAYLOAD, _PREVIOUS_NODE, _AGE, _HOP_COUNT)
_DTN, _IPN = 1, 2  # schemes
_CRC_16 = 1
_CRC_BYTES = {0: 0, 1: 2, 2: 4}
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class UnprocessableError(Exception):
    """A well-formed bundle has a block that Covey does not know, and whose flags say to delete the bundle."""


class CanonicalBlock(NamedTuple):
    kind: int
    number: int
    flags: int
    crc_type: int
    data: bytes


_OWN_BLOCKS = (
    CanonicalBlock(_HOP_COUNT, 2, _IN_EVERY_FRAGMENT, _CRC_16, b""),
    CanonicalBlock(_AGE, 3, _IN_EVERY_FRAGMENT, _CRC_16, b""),
    CanonicalBlock(_PAYLOAD, 1, 0, _CRC_16, b""),
)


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
    # These two are empty where Covey would write the same. Of blocks that it knows, only the header is kept.
    primary: bytes = b""  # private
    blocks: tuple[CanonicalBlock, ...] = ()  # private

    @property
    def whole_id(self) -> str:
        stamp = f"{self.source[0]}.{self.source[1]}/{self.created_ms}/{self.sequence}"
        if self.source == NOBODY and self.total is None:  # anonymous bundles may share a stamp
            return f"{stamp}#{zlib.crc32(self.primary + self.payload)}"
        return stamp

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


def encode(bundle: Bundle, previous_node: int | None = None) -> bytes:
    contents = {
        _PREVIOUS_NODE: None if previous_node is None else [_IPN, [previous_node, 0]],
        _HOP_COUNT: [bundle.hop_limit, bundle.hops],
        _AGE: bundle.age_ms,
    }
    *extensions, payload = bundle.blocks or _OWN_BLOCKS
    if bundle.blocks or previous_node is not None:
        taken = {block.number for block in extensions}
        free = (number for number in itertools.count(2) if number not in taken)
        lacking = [kind for kind in contents if all(block.kind != kind for block in extensions)]
        extensions += [CanonicalBlock(kind, next(free), _IN_EVERY_FRAGMENT, _CRC_16, b"") for kind in lacking]
    parts = [b"\x9f", bundle.primary or _with_crc(_own_primary(bundle), _CRC_16)]
    for block in extensions:
        if block.kind not in contents:
            parts.append(_with_crc(list(block), block.crc_type))
        elif contents[block.kind] is not None:
            parts.append(_with_crc([*block[:-1], cbor2.dumps(contents[block.kind])], block.crc_type))
    return b"".join([*parts, _with_crc([*payload[:-1], bundle.payload], payload.crc_type), b"\xff"])


def _own_primary(bundle: Bundle) -> list[Any]:
    flags, extent = (0, []) if bundle.total is None else (_IS_FRAGMENT, [bundle.offset, bundle.total])
    ends = [[_IPN, list(bundle.destination)], [_IPN, list(bundle.source)], [_DTN, 0]]
    return [7, flags, _CRC_16, *ends, [bundle.created_ms, bundle.sequence], bundle.lifetime_ms, *extent]


def _with_crc(block: list[Any], crc_type: int) -> bytes:
    if not (size := _CRC_BYTES[crc_type]):
        return cbor2.dumps(block)
    blank = cbor2.dumps([*block, bytes(size)])
    return blank[:-size] + _crc(crc_type, blank)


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
    primary, *others = _checked_blocks(data)
    version, flags, crc_type, destination, source, report_to, (created_ms, sequence), lifetime_ms, *extent = (
        primary
    )
    blocks = [CanonicalBlock(*block) for block in others]
    if version != 7 or len(extent) != 2 * (flags & _IS_FRAGMENT):
        raise ValueError("wrong version or layout")
    _check_layout(blocks, crc_type)
    contents = {block.kind: block.data for block in blocks}
    hop_limit, hops = cbor2.loads(contents[_HOP_COUNT]) if _HOP_COUNT in contents else (HOP_LIMIT, 0)
    age_ms = cbor2.loads(contents[_AGE]) if _AGE in contents else None
    (offset, total), payload = extent or (0, None), contents[_PAYLOAD]
    ends = _endpoint(source), _endpoint(destination)
    _endpoint(report_to)
    _check_numbers(flags, created_ms, sequence, lifetime_ms, hops, hop_limit, *extent)
    _check_numbers(0 if age_ms is None else age_ms)
    if (total is not None and offset + len(payload) > total) or (age_ms is None and not created_ms):
        raise ValueError("the fragment overruns its bundle, or its age cannot be told")
    bundle = Bundle(*ends, created_ms, sequence, lifetime_ms, payload, age_ms, hops, hop_limit, offset, total)
    kept = _blocks_to_forward(blocks)
    if primary == _own_primary(bundle) and kept == _OWN_BLOCKS:
        return bundle
    if not data.startswith(as_received := _with_crc(primary, crc_type), 1):
        raise ValueError("the primary block is not in the shortest form")
    return msgspec.structs.replace(bundle, primary=as_received, blocks=kept)


def _check_layout(blocks: list[CanonicalBlock], primary_crc_type: int) -> None:
    """Sections 4.1 and 4.3.1."""
    kinds, numbers = [block.kind for block in blocks], [block.number for block in blocks]
    _check_numbers(*kinds, *numbers, *(block.flags for block in blocks))
    if (kinds[-1], numbers[-1]) != (_PAYLOAD, 1) or any(type(block.data) is not bytes for block in blocks):
        raise ValueError("the last block must be the payload, with the number 1")
    if any(kinds.count(kind) > 1 for kind in _KNOWN) or len({0, *numbers}) <= len(numbers):
        raise ValueError("a block or a block number is repeated")
    if not primary_crc_type and _INTEGRITY not in kinds:
        raise ValueError("nothing protects the primary block")


def _blocks_to_forward(blocks: list[CanonicalBlock]) -> tuple[CanonicalBlock, ...]:
    """Section 5.6, step 4. The node before us is no longer the previous one (section 5.4, step 4)."""
    kept = []
    for block in blocks:
        if block.kind in _KNOWN:
            if block.kind != _PREVIOUS_NODE:
                kept.append(block._replace(data=b""))
        elif block.flags & _ELSE_DELETE_BUNDLE:
            raise UnprocessableError(f"block type {block.kind}")
        elif not block.flags & _ELSE_DISCARD_BLOCK:
            kept.append(block)
    return tuple(kept)


def _endpoint(name: Any) -> Endpoint:
    scheme, specific = name
    if scheme == _DTN and (specific == 0 or type(specific) is str):
        return NOBODY
    if scheme != _IPN or type(specific) is not list:
        raise ValueError("an endpoint is neither dtn nor ipn")
    _check_numbers(*specific)
    if len(specific) == 3:  # RFC 9758: the allocator is the upper half of the node number
        allocator, node, service = specific
        if max(allocator, node) >= 2**32:
            raise ValueError("an ipn allocator or node is too large")
        return allocator << 32 | node, service
    node, service = specific
    return node, service


def _check_numbers(*numbers: object) -> None:
    for each in numbers:
        if type(each) is not int or not 0 <= each < 2**64:
            raise ValueError("a field has the wrong type")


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
    for byte in data:  # Castagnoli's, which only others' bundles have
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return (crc ^ 0xFFFFFFFF).to_bytes(4, "big")
