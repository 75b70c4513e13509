"""Contact plans of ION (ionrc commands) and HDTN (JSON)."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from covey_flight.dtn.cgr import Contact
from covey_flight.errors import InputError
from covey_ground.formats.json import parse_json
from covey_ground.formats.text import MIB, read_text

_LIMIT_BYTES = 64 * MIB
_USAGE = {
    "contact": "a contact START STOP FROM TO BYTES_PER_S [CONFIDENCE]",
    "range": "a range START STOP A B LIGHT_SECONDS",
}


@dataclass
class ContactPlan:
    contacts: list[Contact] = field(default_factory=list)
    nodes: set[int] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


def read_contact_plan(path: Path, epoch: datetime) -> ContactPlan:
    """Times are seconds from `epoch`. Contacts that cannot carry anything are left out."""
    text = read_text(path, _LIMIT_BYTES)
    plan = (
        _read_hdtn(path, text) if text.lstrip().startswith(("{", "[")) else _IonReader(path, epoch).read(text)
    )
    if not plan.nodes:
        raise InputError(f"{path}: no contacts found; give ION's `a contact` lines or HDTN's JSON")
    if backwards := sum(contact.end_s <= contact.start_s for contact in plan.contacts):
        plan.warnings.append(
            f"{path.name}: {backwards} contacts end before they start and are left out; if they have dates, check `epoch`"
        )
    plan.contacts = [
        each for each in plan.contacts if each.end_s > each.start_s and each.sender != each.receiver
    ]
    return plan


def _read_hdtn(path: Path, text: str) -> ContactPlan:
    document, plan = parse_json(path, text), ContactPlan()
    entries = document.get("contacts") if isinstance(document, dict) else document
    for index, entry in enumerate(entries if isinstance(entries, list) else []):
        try:
            contact = _hdtn_contact(entry)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            line = getattr(entry, "line", 1)
            needs = "source, dest, startTime, endTime and rateBitsPerSec, each a number from zero up"
            raise InputError(f"{path}, line {line}: contact {index} needs {needs}") from error
        plan.contacts.append(contact)
        plan.nodes |= {contact.sender, contact.receiver}
    return plan


def _hdtn_contact(entry: Any) -> Contact:
    rate_bit_s = (
        _amount(entry["rateBitsPerSec"]) if "rateBitsPerSec" in entry else 1e6 * _amount(entry["rate"])
    )
    ends = _node(entry["source"]), _node(entry["dest"])
    return Contact(
        _amount(entry["startTime"]),
        _amount(entry["endTime"]),
        *ends,
        rate_bit_s or math.inf,
        _amount(entry.get("owlt", 0)),
    )


def _amount(word: Any) -> float:
    if not 0 <= (value := float(word)) < math.inf:
        raise ValueError(word)
    return value


def _node(word: Any) -> int:
    if not (value := _amount(word)).is_integer() or value >= 2**53:
        raise ValueError(word)
    return int(value)


class _IonReader:
    def __init__(self, path: Path, epoch: datetime) -> None:
        self._path, self._epoch = path, epoch
        self._plan = ContactPlan()
        self._ranges: dict[tuple[int, int], list[tuple[float, float, float]]] = {}
        self._reference_s = 0.0
        self._line = 0

    def read(self, text: str) -> ContactPlan:
        ours = True  # a file for ionstart has sections for other programs too
        for self._line, line in enumerate(text.split("\n"), 1):
            if section := re.match(r"\s*##\s*(begin|end)\s+(\w+admin)\b", line):
                ours = section[1] == "end" or section[2] == "ionadmin"
            words = line.partition("#")[0].lower().split() if ours else []
            try:
                self._obey(words)
            except (ValueError, IndexError, OverflowError) as error:
                usage = _USAGE.get(
                    "".join(words[1:2]), " or ".join(_USAGE.values()) if words[0] != "@" else "@ TIME"
                )
                raise InputError(
                    f"{self._path}, line {self._line}: cannot read {line.strip()[:80]!r}; "
                    f"write `{usage}`, with times as +seconds or yyyy/mm/dd-hh:mm:ss"
                ) from error
        self._plan.contacts = [
            contact._replace(delay_s=self._light_s(contact)) for contact in self._plan.contacts
        ]
        return self._plan

    def _obey(self, words: list[str]) -> None:
        match words:
            case ["@", *rest]:
                self._reference_s = 0.0 if rest[0] == "0" else self._time_s(rest[0])
            case ["a", "contact", start, stop, sender, receiver, rate, *confidence] if len(confidence) < 2:
                ends, sure = (_node(sender), _node(receiver)), _amount(confidence[0]) if confidence else 1.0
                self._plan.nodes.update(ends)
                # -1 registers a node, and no rate or no confidence makes a contact hypothetical.
                if start != "-1" and _amount(rate) and sure:
                    until_s = math.inf if stop == "0" else self._time_s(stop)
                    self._plan.contacts.append(
                        Contact(self._time_s(start), until_s, *ends, 8 * _amount(rate))
                    )
            case ["a", "range", start, stop, a, b, light]:
                span = (self._time_s(start), self._time_s(stop), _amount(light))
                self._ranges.setdefault((_node(a), _node(b)), []).append(span)
            case ["c" | "d", "contact" | "range", *_]:
                self._warn("changes and deletions are not applied")
            case [command, *_] if command == "a" or len(command) > 1:  # ION's commands are one character each
                raise ValueError(words)

    def _time_s(self, word: str) -> float:
        if "/" in word:
            return (
                datetime.strptime(word, "%Y/%m/%d-%H:%M:%S").replace(tzinfo=UTC) - self._epoch
            ).total_seconds()
        if not re.fullmatch(r"\+\d+(\.\d+)?|0", word):
            raise ValueError(word)
        if re.match(r"\+0+[1-9]", word) and float(word) > 7:
            self._warn(f"{word} is read as decimal here, but ION reads it as octal")
        return self._reference_s + float(word)

    def _warn(self, text: str) -> None:
        if len(self._plan.warnings) < 10:
            self._plan.warnings.append(f"{self._path.name}, line {self._line}: {text}")

    def _light_s(self, contact: Contact) -> float:
        """A range also holds the other way round if it was given from the lower number to the higher."""
        own = self._ranges.get((contact.sender, contact.receiver), [])
        implied = (
            self._ranges.get((contact.receiver, contact.sender), [])
            if contact.receiver < contact.sender
            else []
        )
        overlapping = (
            light_s
            for start_s, stop_s, light_s in own + implied
            if start_s < contact.end_s and contact.start_s < stop_s
        )
        return next(overlapping, 0.0)
