"""The compiled reader of lines gives what Python's `float` and the other readers give, or stands aside."""

import random
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spcmon import Inputs, open_log
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest.logs.formats import delimited
from spcmon.monitor.ingest.logs.formats.plain_lines import split_numbers


def split(text, numeric=(True,), separator=",", mark="."):
    codes = np.frombuffer(text.encode(), np.uint8)
    return split_numbers(codes, text.count("\n"), np.array(numeric), separator, mark)


def assert_as_float(texts):
    found = split("".join(text + "\n" for text in texts))[0].values[:, 0]
    assert [number.hex() for number in found.tolist()] == [float(text).hex() for text in texts]


@pytest.mark.parametrize("digits", range(1, 20))
def test_a_number_is_the_nearest_float(digits):
    rng, texts = random.Random(digits), []
    for power in range(-27, 28):
        for _ in range(40):
            whole = rng.choice([1, -1]) * rng.randrange(10 ** (digits - 1), 10**digits)
            texts += [f"{whole}e{power}", f"{Decimal(whole).scaleb(power):E}"]
            texts += [f"{Decimal(whole).scaleb(power):f}"] * (power <= 0)
    assert_as_float(texts)


def test_a_tie_goes_to_the_even_float_and_its_neighbours_do_not():
    rng, texts = random.Random(0), []
    for _ in range(3000):
        tie = Decimal(2 * rng.randrange(2**52, 2**53) + 1) * Decimal(2) ** rng.randrange(-3, 9)
        last = Decimal(1).scaleb(tie.as_tuple().exponent)
        texts += [f"{tie + step * last:f}" for step in (-1, 0, 1)]
    assert_as_float([*texts, "0", "-0", "-0.0", "0e27", "0.000", "9999999999999999999"])


@pytest.mark.parametrize(
    "text",
    [
        *["+1", "01", "1.", ".5", "-", "1e", "1e+", "1e1000", "1.2.3", " 1", "1 ", "0x1", "1_0", "NaN"],
        *["inf", '"1"', "１", "1,2", "1e28", "1e-28", "18446744073709551617", "0.12345678901234567891"],
    ],
)
def test_other_spellings_are_left_to_other_readers(text):
    assert split(f"1\n{text}\n2\n") is None


def test_the_other_cells_are_kept_as_they_stand():
    numbers, others = split('a;1,5;"x;""y";\n;;é;-2\n', [False, True, False, True], ";", ",")
    np.testing.assert_array_equal(numbers.values, [[1.5, np.nan], [np.nan, -2]])
    assert (numbers.columns, others.decode()) == ((1, 3), 'a;"x;""y"\n;é\n')


@given(st.text('01.,-e"a\n', max_size=30), st.lists(st.booleans(), min_size=1, max_size=3))
def test_any_lines_are_read_whole_or_not_at_all(text, numeric):
    if (found := split(text + "\n", numeric)) and '"' not in text:
        cells = np.array([line.split(",") for line in text.split("\n")])
        expected = [[float(cell or "nan") for cell in line] for line in cells[:, numeric]]
        np.testing.assert_array_equal(found[0].values, expected)


ODD = ["", "", "NaN", "007", "+3", '"4"', " 5", "Bad", "1e400", "-9999", "1.5", "1,5", '"a\nb"', "#", "2;3"]


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
@pytest.mark.parametrize("names", ["time a b stream", "a b", "a", "stream a time b"])
def test_a_log_is_the_same_without_this_reader(read, small_blocks, monkeypatch, separator, mark, names):
    rng, taken = random.Random(names), []

    def cell(name, row):
        usual = {"time": f"2026-03-01T08:{row // 60:02}:{row % 60:02}Z", "stream": rng.choice(["x", '"y"'])}
        return usual.get(name, repr(round(rng.gauss(0, 99), rng.randrange(17))).replace(".", mark))

    def outcome(text, reader):
        monkeypatch.setattr(delimited, "split_numbers", reader)
        try:
            batch = read(text)
        except InputError as error:
            return str(error)
        arrays = batch.values, batch.time, batch.row, batch.stream
        return [array.tobytes() for array in arrays], batch.keys, read.said, read.warned

    def counted(*given):
        taken.append(found := split_numbers(*given))
        return found

    for odd in rng.sample(ODD, 8):
        lines = [[cell(name, row) for name in names.split()] for row in range(500)]
        rng.choice(lines[250:])[rng.randrange(len(lines[0]))] = odd
        text = "\n".join(map(separator.join, [names.split(), *lines]))
        assert outcome(text, counted) == outcome(text, lambda *_: None), odd
    assert sum(map(bool, taken)) >= 8 or names == "a"


@pytest.mark.parametrize("cell", ["7", "1234.56789"])
def test_a_block_has_a_bounded_number_of_cells_however_short(cell, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CELLS", 1000)
    (path := tmp_path / "log.csv").write_text("a,b,c,d\n" + f"{cell},{cell},{cell},{cell}\n" * 3000)
    sizes = [batch.values.size for batch in open_log(path, Inputs("rows", tuple("abcd"))).batches()]
    assert sum(sizes) == 12_000
    assert max(sizes) == pytest.approx(1000, abs=4)
