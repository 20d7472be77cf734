"""Reading ahead and writing behind keep the order, stay near the caller, and pass their errors on."""

from contextlib import closing

import pytest

from spcmon.monitor.replay import threads


@pytest.fixture(params=[2, 4])
def copy(request, monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: request.param)

    def run(items, consume):
        with (
            threads.reader_and_writer() as (reader, writer),
            threads.behind(consume, writer) as write,
            closing(threads.ahead(items, reader)) as read,
        ):
            assert (reader is writer) == (request.param == 2)
            for item in read:
                write(item)

    return run


def test_all_is_written_in_order_and_little_waits(copy):
    written = []

    def items():
        for item in range(500):
            assert item - len(written) <= 2 * threads.BATCHES_AHEAD + 1
            yield item

    copy(items(), written.append)
    assert written == list(range(500))


@pytest.mark.parametrize("bad", [0, 50, 99])
def test_an_error_on_either_side_reaches_the_caller(copy, bad):
    with pytest.raises(ZeroDivisionError):
        copy((1 / (item - bad) for item in range(100)), str)
    with pytest.raises(ZeroDivisionError):
        copy(iter(range(100)), lambda item: 1 / (item - bad))
