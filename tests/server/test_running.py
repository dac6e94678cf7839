"""Backups, a full disk, awkward HTTP, and a real nginx in front. All of it is on loopback."""

import os
import re
import resource
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import pytest
from served import JSON, Client, events, eventually, process, running

import betimes
from betimes.files import limits

DOCKS, TODAY = betimes.example("docks.toml"), betimes.example("orders-today.csv")
TOKEN, MANUAL = "a-token-of-some-length", Path(__file__).parents[2] / "docs" / "serve.md"


def test_a_backup_under_load_restores_all_that_was_answered_before_it(command, write, monkeypatch):
    monkeypatch.setattr("betimes.server.state_copy.BLOCK_BYTES", 512)
    tokens, stop = write("tokens", f"day {TOKEN}"), threading.Event()
    with running(DOCKS, token_file=tokens) as stranger:
        client = Client(stranger.url, {"Authorization": f"Bearer {TOKEN}"})

        def produce():
            for first in range(0, 10**6, 200):
                some = range(first, first + 200)
                client.post([x for i in some for x in events(i, "gate", "customs", id=f"e{i}")])
                if stop.is_set():
                    return

        (producer := threading.Thread(target=produce)).start()
        try:
            eventually(lambda: client.get("/health")["decisions"] >= 1000)
            client.post({"case": 7, "mark": "done", "note": "kept"}, "/marks")
            before = client.get("/decisions")["decisions"]
            assert command("backup", client.url, "-o", "copy.db", "--token-file", tokens)[0] == 0
        finally:
            stop.set()
            producer.join()
        assert "401" in command("backup", client.url, "-o", "copy.db")[2]
        assert "in use" in command("backup", client.url, "-o", "state.db")[2]
    assert "refused" in command("backup", client.url, "-o", "copy.db")[2]
    with closing(sqlite3.connect("copy.db")) as copy:
        assert copy.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    with running(DOCKS, "copy.db", end="south dock") as client:
        assert client.get("/decisions")["decisions"] == before
        assert client.get("/marks")["cases"][0]["note"] == "kept"
        assert client.get("/worklist")["due"] == client.get("/health")["decisions"] - 1


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's files")
def test_with_a_full_disk_the_list_can_still_be_read():
    with process(DOCKS, "state.db", "--end", "south dock") as (child, client):
        for first in range(0, 300, 100):
            client.post(
                [x for i in range(first, first + 100) for x in events(i, "gate", "customs")]
            )
        # The last events are still in the journal.
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (0, -1))
        assert client.offer({"case": 299, "mark": "done"}, "/marks")[0] == 503
        assert client.send("GET", "/health")[0] == client.offer(events("more", "gate"))[0] == 503
        assert client.get("/worklist")["due"] == 300 and client.get("/cases/299")["open"]
        assert client.get("/plan") and client.get("/marks")["marked"] == 0
        assert "full" in client.send("GET", "/health")[1]["fault"]
        resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (-1, -1))
        client.post({"case": 299, "mark": "done"}, "/marks")
        assert client.get("/worklist")["due"] == 299 and client.get("/health")["status"] == "ok"


def test_a_post_that_offers_an_upgrade_keeps_its_body():
    offer = {
        "Connection": "Upgrade, HTTP2-Settings",
        "Upgrade": "h2c",
        "HTTP2-Settings": "AAMAAABk",
    }
    with running(DOCKS) as client, closing(client.connect()) as link:
        for body in (
            b'[{"case": 1, "node": "gate"}]',
            iter([b'{"case": 1, ', b'"node": "customs"}']),
        ):
            link.request("POST", "/events", body, JSON | offer)
            assert b'"events":1' in link.getresponse().read()
        assert len(client.decisions()) == 1


def test_idle_connections_make_way_and_expire(monkeypatch):
    monkeypatch.setattr(limits, "IDLE_SECONDS", 2)
    with running(DOCKS) as client, ExitStack() as links:
        address = ("127.0.0.1", int(client.url.rpartition(":")[2]))
        idle = [links.enter_context(socket.create_connection(address, 20)) for _ in range(300)]
        idle[-1].sendall(b"GET /health HTTP/1.1\r\nHo")
        assert client.get("/health")["status"] == "ok"
        for each in idle:
            with suppress(ConnectionResetError):
                assert each.recv(1) == b""


@pytest.mark.parametrize(
    "time", ["9999-12-31T23:59:59.999999", "9999-12-31T23:00-12:00", "0001-01-01"]
)
@pytest.mark.parametrize("zone", [None, "Pacific/Auckland", "America/Adak"])
def test_the_calendar_has_no_edge_to_fall_off(orders, command, time, zone):
    with running(orders, log=TODAY, zone=zone) as client:
        listed = client.get("/worklist", as_of=time)
    assert listed["due"] == betimes.worklist(orders, TODAY, as_of=time, zone=zone).due
    orders.save("plan.json")
    flags = ["--log", TODAY, "--as-of", time, *(["--zone", zone] if zone else [])]
    assert command("worklist", "plan.json", *flags)[0] == 0
    assert command("decide", "plan.json", *flags)[0] == (2 if time < "1" else 0)


def test_every_refusal_is_json_and_is_counted(monkeypatch):
    monkeypatch.setattr("betimes.server.views.Views.worklist", lambda *_: 1 / 0)
    with running(DOCKS) as client:
        status, answer, _ = client.send("GET", "/worklist")
        assert status == 500 and "ZeroDivisionError" in answer["error"]
        assert 'betimes_responses_total{status="500"} 1' in client.get("/metrics")
        for path, allowed in (("/events", "POST"), ("/marks", "GET, HEAD, POST")):
            status, _, headers = client.send("DELETE", path)
            assert (status, headers["Allow"]) == (405, allowed)
        schema = client.get("/openapi.json")
    assert "schemas/Health" in str(schema["paths"]["/health"]["get"]["responses"]["503"])
    assert schema["servers"] == [{"url": "."}]


def test_a_state_is_locked_where_python_lacks_the_name_for_that(monkeypatch):
    monkeypatch.delattr("fcntl.F_OFD_SETLK", raising=False)
    with betimes.follow(DOCKS, state="s.db"), pytest.raises(betimes.BetimesError, match="another"):
        betimes.follow(DOCKS, state="s.db")


@contextmanager
def nginx(block, url, needs):
    """The block, with the server's own address in it."""
    program = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    needs(program, "nginx")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    Path("nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; error_log stderr; events {} "
        f"http {{ access_log off; {' '.join(f'{x}_temp_path {x};' for x in kinds)} "
        f"server {{ listen 127.0.0.1:{port}; {block.replace('http://127.0.0.1:8765', url)} }} }}"
    )
    with subprocess.Popen([program, "-p", Path.cwd(), "-c", "nginx.conf", "-e", "stderr"]) as child:
        try:
            with socket.socket() as probe:
                eventually(lambda: probe.connect_ex(("127.0.0.1", port)) == 0)
            yield f"http://127.0.0.1:{port}"
        finally:
            child.terminate()


@pytest.mark.parametrize("is_the_manuals", [False, True])
def test_behind_nginx_a_token_is_needed_and_is_enough(is_the_manuals, write, needs, browser):
    block = "location /worklist/ { proxy_pass http://127.0.0.1:8765/; }"
    block = (
        re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.S)[1] if is_the_manuals else block
    )
    with running(DOCKS) as client, nginx(block, client.url, needs) as url:
        client.post(events("a", "gate", "customs") + events("b", "gate", "customs"))
        for host in ("desk.example", "localhost"):
            assert Client(url, {"Host": host}).send("GET", "/worklist/worklist")[0] == 403
    tokens = write("tokens", f"day {TOKEN}")
    with running(DOCKS, token_file=tokens) as client, nginx(block, client.url, needs) as url:
        # Over plain HTTP a browser sends its Origin, and no Sec-Fetch-Site.
        headers = {"Host": "desk.example", "Origin": "http://desk.example"}
        assert Client(url, headers).send("GET", "/worklist/worklist")[0] == 401
        clerk = Client(url, headers | {"Authorization": f"Bearer {TOKEN}"})
        assert clerk.post({"case": "a", "mark": "done"}, "/worklist/marks")["by"] == "day"
        betimes.backup(f"{url}/worklist/", "copy.db", token_file=tokens)
        with closing(browser.new_page()) as page:
            page.goto(f"{url}/worklist/")
            page.fill("#token", TOKEN)
            page.press("#token", "Enter")
            page.get_by_role("button", name="Done", exact=True).click()
            eventually(lambda: clerk.get("/worklist/marks")["marked"] == 2)
