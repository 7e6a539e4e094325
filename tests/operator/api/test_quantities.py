import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeplace.api import quantities as q

DIMENSIONS = [value for value in vars(q).values() if isinstance(value, q.Dimension)]
seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (q.DURATION, "200us", 2e-4),
        (q.DURATION, "10m", 600),
        (q.DURATION, "1h30m", 5400),
        (q.DURATION, "1m5ms", 60.005),
        (q.SIZE, 1150, 1150),
        (q.SIZE, "1Mi", 2**20),
        (q.SIZE, "1e6", 1e6),
        (q.CYCLES, "30M", 3e7),
        (q.FREQUENCY, "1.5 GHz", 1.5e9),
        (q.POWER, "500mW", 0.5),
        (q.CAPACITY, "1.2kWh", 4.32e6),
        (q.ENERGY, "2kJ", 2e3),
        (q.BANDWIDTH, "200Mbps", 2e8),
        (q.PERCENT, "20%", 0.2),
    ],
)
def test_values(dimension, text, value):
    assert dimension.parse(text) == value


@pytest.mark.parametrize(
    ("dimension", "text"),
    [
        (q.DURATION, 5),
        (q.DURATION, "-5ms"),
        (q.DURATION, "5ms\n"),
        (q.PERIOD, "0s"),
        (q.SIZE, "20m"),
        (q.SIZE, "20kB"),
        (q.SIZE, True),
        (q.SIZE, float("nan")),
        (q.CYCLES, 0),
        (q.FREQUENCY, "1,5GHz"),
        (q.FREQUENCY, "1.5W"),
        (q.BANDWIDTH, "200MBps"),
        (q.BANDWIDTH, "0.0Mbps"),
    ],
)
def test_a_wrong_unit_or_value_is_refused_with_an_example(dimension, text):
    with pytest.raises(ValueError, match=re.escape(dimension.example)):
        dimension.parse(text)


@seeded
@given(st.sampled_from(DIMENSIONS), st.floats(1e-9, 1e15))
def test_what_is_printed_reads_back(dimension, value):
    assert dimension.parse(dimension.format(value)) == pytest.approx(value, rel=1e-5)


@seeded
@given(st.sampled_from(DIMENSIONS), st.text("0123456789.e-+ kMGimsuhHzWJ%", max_size=8))
def test_any_text_gives_a_usable_number_or_an_error(dimension, text):
    try:
        value = dimension.parse(text)
    except ValueError:
        assert not re.fullmatch(dimension.pattern, text)
    else:
        assert math.isfinite(value)
        assert value > 0 if dimension.positive else value >= 0
