import json
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import betimes
from betimes.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("BETIMES_EXAMPLES", "40")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture
def shared():
    if not (SHARED / "cases").is_dir():
        pytest.skip("the answer keys and public data in ../shared are absent")
    return SHARED


@pytest.fixture
def key(shared, monkeypatch):
    """The rows of an answer key. Their file names count from its folder."""
    monkeypatch.chdir(shared / "cases")
    return lambda name: list(map(json.loads, Path(f"{name}.jsonl").read_text().splitlines()))


@pytest.fixture(scope="session")
def needs():
    """Skip for want of a tool, unless every test is required to run."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("BETIMES_NO_SKIP") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture(scope="module")
def browser(needs):
    needs(chromium := shutil.which("chromium"), "Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def docks():
    return betimes.solve(betimes.example("docks.toml")).problem.to_dict()


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def command(capsys):
    """Run the command line in this process, for its status, output and messages."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
