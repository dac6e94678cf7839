import io
import sys

import pytest

import betimes


@pytest.mark.parametrize(
    "encoding, expected",
    [("utf-8", "Łódź → é"), ("cp1252", r"\u0141ód\u017a -> é"), ("ascii", r"-> \xe9")],
)
def test_a_result_prints_in_any_encoding(monkeypatch, encoding, expected):
    edges = [["Łódź", "é", 1], ["é", "g", 5], ["Łódź", "x", 1]]
    routes = [{"path": path, "probability": 0.5} for path in (["Łódź", "é", "g"], ["Łódź", "x"])]
    plan = betimes.solve(
        {"goal": "g", "reward": 20, "cost": "inverse:scale=10", "edges": edges, "routes": routes}
    )
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), encoding))
    print(plan, [plan], betimes.sleep(plan, {"noise": {"edges": 0.1}}), flush=True)
    assert expected in out.buffer.getvalue().decode(encoding)
    assert plan.commit_at == [["Łódź", "é"]]
