"""Units of measure: which are of one quantity, and how to turn one into another.

A general library of units would double the agent's memory, and sensors use only these few.
"""

from functools import lru_cache
from typing import NamedTuple

from policytables.numerals import in_usual_case


class Measure(NamedTuple):
    quantity: str
    size: float = 1.0
    zero: float = 0.0
    """Where its scale starts. Only temperatures have one."""


_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "h": 100, "d": 0.1, "c": 0.01, "m": 1e-3, "µ": 1e-6, "u": 1e-6, "n": 1e-9}
# These take a prefix. "g" may be grams or gravity, and "mg" is a thousandth of either.
_METRIC = {name: Measure(name) for name in ("W", "VA", "var", "VAh", "varh", "V", "A", "Ah", "Hz", "Pa", "N", "Nm")}
_METRIC |= {name: Measure(name) for name in ("J", "B", "m", "s", "Ω", "g")}
_METRIC |= {"Wh": Measure("J", 3600), "bar": Measure("Pa", 1e5), "l": Measure("m3", 1e-3), "L": Measure("m3", 1e-3)}
_METRIC |= {"VAr": Measure("var"), "VArh": Measure("varh"), "ohm": Measure("Ω"), "ohms": Measure("Ω")}

_SPELLINGS = {
    Measure("K"): "k",
    Measure("K", 1, 273.15): "c °c degc cel",
    Measure("K", 5 / 9, 459.67 * 5 / 9): "f °f degf",
    Measure("°"): "° deg",
    Measure("s"): "sec",
    Measure("s", 60): "min",
    Measure("s", 3600): "h hr hrs hour hours",
    Measure("s", 86400): "day days",
    Measure("m", 0.0254): "in",
    Measure("m", 0.3048): "ft",
    Measure("m", 2.54e-5): "mil mils",
    Measure("m/s", 0.0254): "ips",
    Measure("m3/s", 0.003785411784 / 60): "gpm",
    Measure("Pa", 6894.757293168): "psi",
    Measure("Hz", 1 / 60): "rpm 1/min",
    Measure("lx"): "lx lux",
    Measure("%"): "% %rh",
    Measure("ppm"): "ppm",
    Measure("ppm", 1e-3): "ppb",
    Measure("count"): "count pcs job jobs item items unit units part parts piece pieces cycle cycles",
}
_NAMED = {name: measure for measure, names in _SPELLINGS.items() for name in names.split()}
_SAME_SIGNS = str.maketrans({"º": "°", "μ": "µ", "²": "2", "³": "3", "^": None})
_AMPLITUDES = {"rms": "rms", "pk": "pk", "peak": "pk", "pk-pk": "p-p", "p-p": "p-p"}


def convert(number: float, unit: str, wanted: str) -> float | None:
    """A number of `unit` as one of `wanted`, or None if the two are of different quantities."""
    ours, our_amplitude = _read(wanted)
    theirs, their_amplitude = _read(unit)
    # The ratio of peak to rms depends on the shape of the wave.
    amplitudes_differ = our_amplitude and their_amplitude and our_amplitude != their_amplitude
    if ours.quantity != theirs.quantity or amplitudes_differ:
        return None
    if ours == theirs:
        return number
    converted = (number * theirs.size + (theirs.zero - ours.zero)) / ours.size
    return float(f"{converted:.12g}")  # Rounding puts 0.39 kW on the edge at 390 W.


@lru_cache(maxsize=256)
def _read(unit: str) -> tuple[Measure, str]:
    """The measure, and whether it is of the rms or of a peak."""
    *words, last = in_usual_case(unit.translate(_SAME_SIGNS)).split() or [""]
    amplitude = _AMPLITUDES.get(last.lower(), "") if words else ""
    name = "".join(words if amplitude else [*words, last])
    above, stroke, below = name.partition("/")
    if name.lower() in _NAMED or not stroke:
        return _simple(name), amplitude
    upper = _simple(above)
    lower = _simple(below)
    return Measure(f"{upper.quantity}/{lower.quantity}", upper.size / lower.size), amplitude


def _simple(name: str) -> Measure:
    """The measure of a unit that has no stroke in it. One that is not known is a quantity of its own."""
    is_a_power = len(name) > 1 and name[-1] in "23" and not name[-2].isdigit()
    if is_a_power:
        base = _simple(name[:-1])
        return Measure(base.quantity + name[-1], base.size ** int(name[-1]))
    if name in _METRIC:
        return _METRIC[name]
    if name.lower() in _NAMED:
        return _NAMED[name.lower()]
    if name[:1] in _PREFIXES and name[1:] in _METRIC:
        base = _METRIC[name[1:]]
        return Measure(base.quantity, base.size * _PREFIXES[name[0]])
    return Measure(name.lower() if name.lower().startswith("db") else name)
