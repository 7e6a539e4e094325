"""Quantities with units. Models hold them in SI units; one pattern checks them here and in the API server."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

MAX_LENGTH = 40
_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_POSITIVE_DIGITS = r"(?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)"
_EXPONENT = r"(?:[eE][+-]?[0-9]{1,2})?"


@dataclass(frozen=True)
class Dimension:
    noun: str
    example: str
    units: Mapping[str, float]
    """Every accepted unit. With the empty unit, a bare number is accepted too."""
    shown: tuple[str, ...]
    """The units to print in, smallest first."""
    positive: bool = False
    compound: bool = False
    """Whether terms add up, as in 1h30m."""

    @cached_property
    def _term(self) -> str:
        digits = _POSITIVE_DIGITS if self.positive else _DIGITS
        units = "|".join(sorted(filter(None, self.units), key=len, reverse=True))
        return rf"({digits}{_EXPONENT}) ?({units}){'?' if '' in self.units else ''}"

    @cached_property
    def pattern(self) -> str:
        return f"^(?:{self._term})+$" if self.compound else f"^{self._term}$"

    def parse(self, value: object) -> float:
        text = str(value)
        if len(text) > MAX_LENGTH or not re.fullmatch(self.pattern, text):
            units = ", ".join(filter(None, self.units))
            floor = " above zero" if self.positive else ""
            advice = f"write it like {self.example} (units: {units})"
            raise ValueError(f"{text[:MAX_LENGTH]!r} is not {self.noun}{floor}: {advice}")
        # Decimal, so that 1.1ms and 1100us are the same float.
        terms = re.findall(self._term, text)
        return float(sum(Decimal(number) * Decimal(str(self.units[unit])) for number, unit in terms))

    def format(self, value: float, digits: int = 6) -> str:
        if not math.isfinite(value):
            return str(value)
        fitting = [unit for unit in self.shown if self.units[unit] <= (abs(value) or 1)]
        unit = fitting[-1] if fitting else self.shown[0]
        return f"{float(f'{value / self.units[unit]:.{digits}g}'):.15g}{unit}"

    def schema(self) -> WithJsonSchema:
        text = {"pattern": self.pattern, "maxLength": MAX_LENGTH}
        if "" not in self.units:
            return WithJsonSchema({"type": "string", **text})
        return WithJsonSchema({"x-kubernetes-int-or-string": True, "minimum": int(self.positive), **text})

    def writer(self) -> PlainSerializer:
        return PlainSerializer(lambda value: self.format(value), when_used="json")


def _prefixed(unit: str, prefixes: str, scale: float = 1) -> dict[str, float]:
    powers = {"m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
    return {unit: scale} | {prefix + unit: powers[prefix] * scale for prefix in prefixes}


# Kubernetes' `m` is left out: `20m` bytes is always a slip for `20M`.
_COUNTS = _prefixed("", "kMGT") | {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_TIMES = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86400}
_ENERGIES = _prefixed("J", "mkM") | _prefixed("Wh", "mkM", 3600)

DURATION = Dimension("a duration", "5ms", _TIMES, ("us", "ms", "s"), compound=True)
PERIOD = Dimension("a duration", "15s", _TIMES, ("us", "ms", "s"), positive=True, compound=True)
SIZE = Dimension("a size in bytes", "20k or 1Mi", _COUNTS, ("", "k", "M", "G"))
CYCLES = Dimension("a number of cycles", "30M", _COUNTS, ("", "k", "M", "G"), positive=True)
FREQUENCY = Dimension("a frequency", "1.5GHz", _prefixed("Hz", "kMG"), ("MHz", "GHz"), positive=True)
POWER = Dimension("a power", "9W", _prefixed("W", "mkM"), ("W", "kW"))
ENERGY = Dimension("an energy", "2kJ", _ENERGIES, ("J", "kJ"))
CAPACITY = Dimension("an energy", "1.2kWh", _ENERGIES, ("Wh", "kWh"), positive=True)
BANDWIDTH = Dimension("a bandwidth", "200Mbps", _prefixed("bps", "kMGT"), ("Mbps", "Gbps"), positive=True)
PERCENT = Dimension("a percentage", "20%", {"%": 0.01}, ("%",))

Duration = Annotated[float, BeforeValidator(DURATION.parse), DURATION.schema(), DURATION.writer()]
Period = Annotated[float, BeforeValidator(PERIOD.parse), PERIOD.schema(), PERIOD.writer()]
Size = Annotated[float, BeforeValidator(SIZE.parse), SIZE.schema(), SIZE.writer()]
Cycles = Annotated[float, BeforeValidator(CYCLES.parse), CYCLES.schema(), CYCLES.writer()]
Frequency = Annotated[float, BeforeValidator(FREQUENCY.parse), FREQUENCY.schema(), FREQUENCY.writer()]
Power = Annotated[float, BeforeValidator(POWER.parse), POWER.schema(), POWER.writer()]
Energy = Annotated[float, BeforeValidator(ENERGY.parse), ENERGY.schema(), ENERGY.writer()]
Capacity = Annotated[float, BeforeValidator(CAPACITY.parse), CAPACITY.schema(), CAPACITY.writer()]
Bandwidth = Annotated[float, BeforeValidator(BANDWIDTH.parse), BANDWIDTH.schema(), BANDWIDTH.writer()]


def _parse_share(value: object) -> float:
    share = PERCENT.parse(value)
    if share > 1:
        raise ValueError(f"{value!r} is more than 100%")
    return share


Share = Annotated[
    float,
    BeforeValidator(_parse_share),
    WithJsonSchema({"type": "string", "pattern": r"^(100(\.0*)?|[0-9]{1,2}(\.[0-9]*)?|\.[0-9]+) ?%$"}),
    PERCENT.writer(),
]


def written(default: str, description: str) -> Any:
    """A quantity field whose default is given as users would write it."""
    return Field(default=default, validate_default=True, description=description)
