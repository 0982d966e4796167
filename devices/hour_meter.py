"""An hour meter, as [asset.sensor.age] describes it."""

from devices.decoder import Decoder
from devices.feed import check_measurement, measurement
from devices.payload import Rejected
from devices.sensor import Sensor
from policytables.policy import Variable

_LARGEST = 1e15


class HourMeter(Decoder):
    """Reads an hour meter.

    Its variable is always 1, which shows that the meter is alive. So a new reading is no write to the SD card.
    """

    def __init__(self, sensor: Sensor, name: str) -> None:
        check_measurement(sensor, "an hour meter")
        super().__init__(sensor, Variable(name, 1, "1 while the meter is heard"))

    def read(self, raw: object, level: int | None = None) -> tuple[int, int | None]:
        self.reading(raw)
        return 1, None

    def reading(self, raw: object) -> float:
        """What the meter shows, in the model's unit of time."""
        if isinstance(raw, bool) or (isinstance(raw, str) and raw.strip().isalpha()):
            raise Rejected("not_a_number", f"{str(raw)[:60]!r} is not the reading of a meter")
        number = measurement(raw, self.sensor)
        if not 0 <= number <= _LARGEST:
            raise Rejected("out_of_range", f"{number:g} is not the reading of a meter")
        return number
