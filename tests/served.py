"""A client for `serve`, and the command as a process of its own. All of it is on loopback."""

import json
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

import betimes

JSON = {"Content-Type": "application/json"}


class Client:
    def __init__(self, url, headers=None):
        self.url, self._headers = url, headers or {}

    def connect(self):
        return HTTPConnection(self.url.removeprefix("http://"), timeout=30)

    def send(self, method, path, body=None, headers=None):
        """The status, the answer, and its headers."""
        with closing(self.connect()) as connection:
            connection.request(method, path, body, self._headers | (headers or {}))
            response = connection.getresponse()
            text = response.read().decode()
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.loads(text) if is_json else text, response.headers

    def offer(self, body, path="/events"):
        return self.send("POST", path, json.dumps(body, default=str), JSON)

    def post(self, body, path="/events"):
        status, answer, _ = self.offer(body, path)
        assert status == 200, answer
        return answer

    def get(self, path, **query):
        status, answer, _ = self.send("GET", f"{path}?{urlencode(query)}")
        assert status == 200, answer
        return answer

    def decisions(self):
        return self.get("/decisions", limit=10_000)["decisions"]


@contextmanager
def running(plan, state="state.db", **options):
    with betimes.serve(plan, state=state, port=0, wait=False, **options) as server:
        yield Client(server.url)


@contextmanager
def process(plan, state, *flags):
    command = [sys.executable, "-m", "betimes", "serve", plan, "--state", state, "--port", "0"]
    with subprocess.Popen([*command, *flags], stderr=subprocess.PIPE, text=True) as child:
        try:
            urls = (re.search(r"http://[\d.:]+", line) for line in child.stderr)
            yield child, Client(next(filter(None, urls))[0])
        finally:
            child.kill()


def events(case, *nodes, **keys):
    return [{"case": case, "node": node, **keys} for node in nodes]


def unnumbered(decisions):
    return [{key: value for key, value in each.items() if key != "id"} for each in decisions]


def eventually(ask):
    for _ in range(600):
        if answer := ask():
            return answer
        time.sleep(0.05)
    raise AssertionError("it never happened")
