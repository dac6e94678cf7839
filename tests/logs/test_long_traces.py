"""A trace that is longer than a run is cut, perhaps inside a character."""

import pytest

from betimes.logs.readers import xes
from betimes.logs.readers.read import read_log

EVENT = '<event><string key="concept:name" value="{}"/></event>'


@pytest.mark.long
@pytest.mark.parametrize("name", ["Оплата", "支払い確認", "💶💶💶"])
def test_wherever_a_trace_is_cut_it_is_read_whole(name, write, monkeypatch):
    paths = [[name] * size for size in (1, 6, 2, 6, 1)]
    traces = "".join(f"<trace>{''.join(map(EVENT.format, path))}</trace>" for path in paths)
    file = write("log.xes", f"<log>{traces}</log>")
    for size in range(150, 190):
        monkeypatch.setattr(xes, "_RUN_BYTES", size)
        log = read_log(file, {})
        assert list(log.paths.spelt(log.activities)) == paths
