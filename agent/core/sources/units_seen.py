"""The units of measure that an asset's sensors first sent. Bands in W mean nothing for a reading in kW."""

from agent.core.records import MeasureRecord
from devices.decoder import Decoder
from devices.payload import Rejected, are_the_same
from policytables.errors import quote


class UnitsSeen:
    __slots__ = ("record",)

    def __init__(self, record: tuple[MeasureRecord, ...], decoders: dict[str, Decoder]) -> None:
        """A sensor that has changed starts afresh."""
        self.record = tuple(
            each
            for each in record
            if each.variable in decoders and decoders[each.variable].fingerprint == each.fingerprint
        )

    def check(self, variable: str, decoder: Decoder, unit: str, channel: str = "") -> None:
        """Raises `Rejected` if the unit is not the one that this sensor has had so far."""
        for earlier in self.record:
            if (earlier.variable, earlier.channel) != (variable, channel):
                continue
            if unit == earlier.unit or are_the_same(unit, earlier.unit):
                return
            change = f"the unit{channel and f' of {channel}'} has changed from {quote(earlier.unit)} to {quote(unit)}"
            raise Rejected("wrong_unit", f'{change}; with unit = "{earlier.unit[:40]}", it is converted')
        self.record = (*self.record, MeasureRecord(variable, channel, decoder.fingerprint, unit))
