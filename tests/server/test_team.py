"""Marks with their authors, the columns and links of a row, and notifications."""

import csv
import io
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from served import Client, events, eventually, process, running

import betimes

DOCKS = betimes.example("docks.toml")


def mark(client, how, case="a", **more):
    return client.offer({"case": case, "mark": how, **more}, "/marks")[:2]


def table(client, path):
    return list(csv.DictReader(io.StringIO(client.get(path).removeprefix("\ufeff"))))


def test_no_mark_is_lost_and_a_stale_one_changes_nothing():
    with running(DOCKS, end="south dock") as client:
        client.post(events("a", "gate", "customs"))
        assert mark(client, "taken", by="day", was=None, note="calling")[0] == 200
        (row,) = client.get("/worklist")["cases"]
        assert (row["mark"], row["by"], row["note"]) == ("taken", "day", "calling")
        assert [client.get("/marks", handled=x)["marked"] for x in ("true", "false")] == [0, 1]
        status, answer = mark(client, "dismissed", by="night", was=None)
        assert status == 409 and "taken by day" in answer["error"]
        assert mark(client, None, by="night", was="taken", was_by="night")[0] == 409
        assert mark(client, "done", by="day", was="taken", was_by="day", note="=1+1 é")[0] == 200
        assert mark(client, "dismissed", by="night")[0] == 200
    with running(DOCKS, end="south dock") as client:
        assert [x["case"] for x in table(client, "/marks.csv")] == ["a"]
        (row,) = client.get("/marks", search="NIGHT")["cases"]
        assert (row["by"], row["outcome"]) == ("night", "open")
        assert [(x["mark"], x["by"]) for x in row["earlier"]] == [("taken", "day"), ("done", "day")]
        client.post(events("a", "north dock") + events("b", "gate", "yard", "south dock"))
        mark(client, None, by="night", was="dismissed")
        mark(client, "done", "b", by="day"), mark(client, "dismissed", "b", by="day")
        assert table(client, "/marks.csv") == []
        rows = table(client, "/handled.csv")
        assert [x["mark"] for x in rows[:4]] == ["taken", "done", "dismissed", "put back"]
        assert [(x["outcome"], x["latest"]) for x in rows[2:]] == [
            (outcome, latest) for outcome in ("goal", "closed") for latest in ("false", "true")
        ]
        assert rows[1]["note"] == "'=1+1 é" and len(client.get("/cases/a")["marks"]) == 4


def test_a_token_names_the_author_and_can_be_withdrawn(write):
    lines = ["# who may come in", "día shift  token-of-the-day-shift", "shop token-of-the-shop-1"]
    with running(DOCKS, token_file=write("tokens", "\r\n".join(lines))) as stranger:
        day, shop, comment = (
            Client(stranger.url, {"Authorization": f"Bearer {x.split()[-1]}"})
            for x in (*lines[1:], lines[0])
        )
        shop.post(events("a", "gate", "customs"))
        assert mark(day, "done", by="another")[1]["by"] == day.get("/plan")["user"] == "día shift"
        assert shop.get("/marks")["cases"][0]["by"] == "día shift"
        assert comment.send("GET", "/marks")[0] == 401
        for text, statuses in (
            (f"{lines[2]}\nslip", [401, 200]),
            ("", [401, 401]),
            (lines[1], [200, 401]),
        ):
            write("tokens", text)
            assert [each.send("GET", "/marks")[0] for each in (day, shop)] == statuses


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a long-enough-token-1\nb long-enough-token-1", "line 2: its token is on an earlier"),
        ("a long-enough-token-1\nnight", "line 2: write a name"),
        ("a long-enough-token-1 # left", "line 1: a comment"),
        ("# nobody yet", "no token"),
    ],
)
def test_a_token_file_that_could_let_strangers_in_is_refused(write, text, words):
    with pytest.raises(betimes.BetimesError, match=words):
        betimes.serve(DOCKS, state="state.db", port=0, wait=False, token_file=write("t", text))


def test_shown_columns_filter_the_list_and_fill_the_link():
    link = "https://desk.example/{team}/{case}?x=1"
    with running(DOCKS, show="team", link=link, zone="Asia/Tokyo", clock="events") as client:
        for case, team in (("a/b c", "red"), ("b", "blue=1"), ("c", None)):
            client.post(events(case, "gate", "customs", team=team, time="2025-01-01 09:00"))
        listed = client.get("/worklist")
        assert listed["filters"] == {"team": ["", "blue=1", "red"]}
        assert listed["cases"][0]["link"] == "https://desk.example/red/a%2Fb%20c?x=1"
        assert listed["as_of"] == "2025-01-01T00:00:00Z" and "link" not in listed["cases"][2]
        for where, case in (("team=blue=1", "b"), ("team=", "c")):
            assert [x["case"] for x in client.get("/worklist", where=where)["cases"]] == [case]
        assert client.send("GET", "/worklist?where=size=1")[0] == 400


@contextmanager
def chat(statuses):
    """A mock on loopback. It answers with these statuses and then with 200. None never answers."""
    taken, tries, closed = [], [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            tries.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            if (status := statuses.pop(0) if statuses else 200) is None:
                closed.wait()
                return
            taken.extend(tries[-1:] * (status == 200))
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{mock.server_port}/hook/secret", taken, tries
        finally:
            closed.set()
            mock.shutdown()


def test_notifications_are_retried_in_order_and_mention_nobody(monkeypatch):
    monkeypatch.setattr("betimes.server.notifier.PAUSE_SECONDS", 0.05)
    hostile = "<!channel> @here `[x](http://x.example)\n<@U1>"
    with running(DOCKS) as client:
        client.post(events("before", "gate", "customs"))
    with chat([500, 302, 429]) as (url, taken, _), running(DOCKS, notify=url) as client:
        client.post(events(hostile, "gate", "customs"))
        fault = eventually(lambda: client.get("/health")["notify"]["fault"])
        assert "answered" in fault and "secret" not in fault
        client.post([x for i in range(12) for x in events(i, "gate", "customs")])
        eventually(lambda: sum(len(post["decisions"]) for post in taken) == 13)
        assert [x for post in taken for x in post["decisions"]] == client.decisions()[1:]
        eventually(lambda: not client.get("/health")["notify"]["fault"])
    text = "".join(post["text"] for post in taken)
    assert "&lt;!channel&gt;" in text and "more" in text
    assert not [x for x in ("<", "@here", "](", "://", "\n&lt;") if x in text]
    with chat([]) as (url, taken, _), running(DOCKS, notify=url):
        time.sleep(0.3)
    assert taken == []


def test_a_chat_that_hangs_holds_up_nothing_and_a_kill_loses_nothing():
    with chat([None]) as (url, taken, tries):
        with process(DOCKS, "state.db", "--notify", url) as (_, client):
            client.post(events("a", "gate", "customs"))
            eventually(lambda: tries)
            assert client.post(events("b", "gate", "customs"))["decisions"] and not taken
        with running(DOCKS, notify=url):
            assert [x["case"] for x in eventually(lambda: taken)[0]["decisions"]] == ["a", "b"]


def test_an_action_outlasts_a_mark_without_an_author_and_its_cases_expiry():
    with running(DOCKS) as client:
        client.post(events("a", "gate", "customs"))
        mark(client, "done"), mark(client, "dismissed")
        (action,) = table(client, "/marks.csv")
    with running(DOCKS, expire=0.01) as client:
        eventually(lambda: client.send("GET", "/cases/a")[0] == 404)
        assert table(client, "/marks.csv") == [action]
