import numpy as np
import pytest

from spcmon.estimators.error_codes import error_codes

READINGS = np.random.default_rng(0).normal(60, 2, 400).round(2)


@pytest.mark.parametrize("code", [-127, -200, -1, -999.25, 999.9, 9999, 32767, -32768, 6553.5, 3.4e38])
@pytest.mark.parametrize("repeats", [3, 4000])
def test_a_code_is_found_whatever_its_share(code, repeats):
    assert error_codes(np.r_[READINGS, np.nan, [code] * repeats][:, None]) == {0: [code]}


def test_a_sensor_may_have_several():
    column = np.r_[READINGS, [-127, -9999, 9999] * 5, 3.4e38]
    assert error_codes(column[:, None]) == {0: [-9999, -127, 9999]}


@pytest.mark.parametrize(
    "column",
    [
        np.r_[READINGS, [0] * 50],  # a closed valve
        np.r_[READINGS, [100] * 50],  # an open one
        np.r_[READINGS - 60, [1500] * 50],  # a set speed
        np.tile([0, -1], 100),  # a flag, as some controllers write it
        np.tile([0, 255], 100),
        np.tile([-1, 0, 1], 100),
        np.minimum(READINGS * 16.5, 999).round(),  # the end of a scale, which readings reach
        (READINGS - 60).round(),
        np.full(50, 9999),
    ],
)
def test_a_reading_that_repeats_is_no_code(column):
    assert error_codes(column.astype(float)[:, None]) == {}


@pytest.mark.parametrize(
    ("value", "others_move", "is_code"),
    [(85, 0, True), (850, 0, True), (850, 20, False), (0, 0, False), (0.13, 0, False)],
)
def test_any_far_number_is_a_code_while_the_other_sensors_go_on_as_usual(value, others_move, is_code):
    x = np.c_[READINGS, np.roll(READINGS, 7), np.roll(READINGS, 9)]
    x[::10, :2] = value
    x[::10, 2] += others_move
    assert error_codes(x) == ({0: [value], 1: [value]} if is_code else {})
