"""Carries mail over one hop: stored, repeated until acknowledged, and delivered once."""

import msgspec

from covey_flight.apps.base import App, Cycle
from covey_flight.wire.messages import Count, Packet, Posted

_MAX_WAITING = 10_000


class Parcel(Packet, frozen=True, array_like=True):
    serial: Count
    payload: bytes


class Receipt(Packet, frozen=True, array_like=True):
    serial: Count


class CourierSettings(msgspec.Struct, frozen=True):
    rate_bit_s: float
    round_trip_s: float


class Courier(App[CourierSettings]):
    subscribes = (Posted, Parcel, Receipt)

    def boot(self) -> None:
        self._serial = self.storage.get("serial", int) or 0
        self._waiting = {int(key): mail for key, mail in self.storage.items("out/", Posted)}
        self._due_s: dict[int, float] = {}

    def step(self, cycle: Cycle) -> None:
        for mail in cycle.read(Posted):
            self._accept(mail)
        for sender, parcel in cycle.letters(Parcel):
            if not self.storage.get(key := f"seen/{sender}/{parcel.serial}", bool):
                self.storage.put(key, True)
                cycle.deliver(sender, parcel.payload)
            cycle.transmit(Receipt(parcel.serial), sender)
        for sender, receipt in cycle.letters(Receipt):
            if receipt.serial in self._waiting and self._waiting[receipt.serial].to == sender:
                del self._waiting[receipt.serial]
                self._due_s.pop(receipt.serial, None)
                self.storage.delete(f"out/{receipt.serial}")
        for serial, mail in self._waiting.items():
            if self._due_s.get(serial, cycle.now_s) <= cycle.now_s:
                cycle.transmit(Parcel(serial, mail.payload), mail.to)
                airtime_s = 8 * len(mail.payload) / self.settings.rate_bit_s
                self._due_s[serial] = cycle.now_s + 2 * (airtime_s + self.settings.round_trip_s)
            cycle.wake_at(self._due_s[serial])

    def _accept(self, mail: Posted) -> None:
        if len(self._waiting) >= _MAX_WAITING:
            self.counters["mail_refused"] += 1
            return
        self._serial += 1
        self._waiting[self._serial] = mail
        self.storage.put("serial", self._serial)
        self.storage.put(f"out/{self._serial}", mail)
