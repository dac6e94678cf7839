import pytest

import betimes


@pytest.fixture(autouse=True)
def _apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BETIMES_TOKEN", raising=False)


@pytest.fixture(scope="session")
def orders():
    terms = {"goal": "Return", "reward": 30, "cost": "steps:base=6,increase=1"}
    return betimes.fit(betimes.example("orders.csv"), **terms, action="call", currency="$")
