"""Who is let in. No test binds anything but loopback."""

import subprocess
import sys

import pytest
from served import JSON, Client, events, process, running

import betimes

DOCKS, TOKEN = betimes.example("docks.toml"), "a-token-of-some-length"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_another_address_is_refused_without_a_token(host, command, monkeypatch, tmp_path):
    monkeypatch.setattr("betimes.server.listener.bind", lambda *_: pytest.fail("it would bind"))
    status, _, message = command("serve", DOCKS, "--state", "state.db", "--host", host)
    assert status == 2 and "--token-file" in message and "BETIMES_TOKEN" in message
    assert not (tmp_path / "state.db").exists()


@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_token_guards_all_data(in_a_file, write, monkeypatch):
    monkeypatch.setenv("BETIMES_TOKEN", "overruled" if in_a_file else TOKEN)
    with running(DOCKS, token_file=write("token", f"{TOKEN}\n") if in_a_file else None) as stranger:
        friend = Client(stranger.url, {"Authorization": f"Bearer {TOKEN}", "Host": "desk.example"})
        for path in friend.get("/openapi.json")["paths"]:
            for given in ("", TOKEN, f"Bearer {TOKEN}x", "Bearer é", "Bearer overruled"):
                assert stranger.send("GET", path, headers={"Authorization": given})[0] == 401
        assert stranger.offer(events("a", "gate", "customs"))[0] == 401
        assert friend.decisions() == []


def test_another_site_can_neither_read_nor_post():
    with running(DOCKS) as client:
        for headers in (
            {"Host": "rebound.example"},
            {"Host": "localhost.example", "Sec-Fetch-Site": "same-origin"},
            {"Origin": "http://other.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
        ):
            assert client.send("GET", "/worklist", headers=headers)[0] == 403
            assert client.send("POST", "/events", "[]", JSON | headers)[0] == 403
        assert client.send("POST", "/events", "[]", {"Content-Type": "text/plain"})[0] == 415
        assert client.send("POST", "/events", "[]", JSON | {"Origin": client.url})[0] == 200
        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document", "Host": "[::1]:80"}
        status, _, headers = client.send("GET", "/", headers=link)
        assert status == 200 and "default-src 'none'" in headers["Content-Security-Policy"]


def test_users_text_stays_text_in_the_log_and_in_metrics():
    text = 'a"} 1\nforged\\ \x1b[2J'
    with process(DOCKS, "state.db") as (child, client):
        client.post(events(text, text, text, producer=text, seq=1))
        metrics = client.get("/metrics").splitlines()
        child.terminate()
        said = child.stderr.read()
    assert r'betimes_producer_seq{producer="a\"} 1\nforged\\ <U+001B>[2J"} 1' in metrics
    assert [line[:8] for line in said.splitlines()] == ["warning:"] * 2 and "\x1b" not in said


def test_what_stops_a_start_gets_one_message(command, write, monkeypatch):
    def message(*flags):
        given = {"--state": "other.db", "--port": 0}
        given.update(zip(flags[::2], flags[1::2], strict=True))
        status, _, said = command("serve", DOCKS, *(x for pair in given.items() for x in pair))
        assert status == 2 and said.count("\n") == 1
        return said

    with running(DOCKS) as client:
        assert "in use" in message("--port", client.url.rpartition(":")[2])
        assert "another process" in message("--state", "state.db")
    assert "one word" in message("--token-file", write("token", "\n"))
    assert "--refit-by" in message("--refit-by", "soon")
    assert "65535" in message("--port", 70_000)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert ".[serve]" in message()


def test_other_commands_load_none_of_the_server():
    code = "import sys, betimes.cli, betimes.cli.dispatch, betimes.commands.follow\n"
    code += "assert not {'starlette', 'uvicorn', 'betimes.server'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
