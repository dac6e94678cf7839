"""`serve`: run a plan for people and systems."""

import signal
import threading
import time
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Literal, Self, Unpack

from betimes.base.errors import BetimesError, argument, listed, warn
from betimes.files.documents import Names, names, whole_number
from betimes.files.text import FilePath
from betimes.learned.tasks.task import Cutoff
from betimes.live.expiry import Expiry
from betimes.live.reloader import PlanReloader
from betimes.live.store import Store
from betimes.logs.options import LogOptions, LogSource, refuse_without_a_log
from betimes.logs.values.times import given_time
from betimes.plans.sources import ProblemLike
from betimes.server.access import token_for
from betimes.server.clock import ListClock
from betimes.server.session import ServedSession
from betimes.server.summary import RefitDate
from betimes.server.views import Views
from betimes.server.writer import Writer


class Server:
    """Answers at its `url` until it is closed, or its `with` block ends. `serve` makes one."""

    def __init__(self, url: str, thread: threading.Thread, parts: ExitStack) -> None:
        self.url, self._thread, self._parts = url, thread, parts
        self._closing = threading.Lock()

    def wait(self) -> None:
        """Serve until Ctrl-C, SIGTERM or another thread's `close`, and then close."""
        stops: list[int] = []
        with ExitStack() as waiting:
            if threading.current_thread() is threading.main_thread():
                before = signal.signal(signal.SIGTERM, lambda number, _: stops.append(number))
                waiting.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
            waiting.callback(self.close)
            while self._thread.is_alive() and not stops:
                time.sleep(0.1)

    def close(self) -> None:
        """Answer the requests that have begun, and let go of the port and the state."""
        with self._closing:
            self._parts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<betimes server at {self.url}>"


def serve(
    plan: ProblemLike,
    *,
    state: FilePath,
    host: str = "127.0.0.1",
    port: int = 8765,
    token_file: FilePath | None = None,
    log: LogSource = None,
    clock: Literal["auto", "wall", "events"] = "auto",
    refit_by: Cutoff = None,
    end: Names = (),
    expire: float | None = None,
    wait: bool = True,
    **options: Unpack[LogOptions],
) -> Server:
    """Run `plan` behind HTTP, with the team's worklist as a page. It needs the extra `serve`.

    - `plan`: if it is a path, a new file there is picked up as it appears.
    - `state`: the SQLite file that survives a restart; the same as for `follow`.
    - `host`, `port`: where to listen. Port 0 takes a free one.
    - `token_file`: holds the token that every request must bear; by default it is the variable
      BETIMES_TOKEN. Any host but loopback needs one.
    - `log`: start from the cases in this log that the state does not know yet.
    - `clock`: "wall" goes by the time of day, and "events" by the latest event, as for a replay.
      With "auto", timers go by the first, and so does the list unless the events are old.
    - `refit_by`: the date by which to refit, as `sleep` gives it from a log.
    - `end`: activities that end a case; by default the plan's, and failing those it is learned.
    - `expire`: forget a case after so many seconds without an event.
    - `wait`: serve until Ctrl-C or SIGTERM. If false, return the running server, with its `url`,
      `wait()` and `close()`.
    - `options`: with a log, as in `inspect`.

    >>> with serve(example("docks.toml"), state="served.db", port=0, wait=False) as server:
    ...     server.url.startswith("http://127.0.0.1:")
    True

    Raises BetimesError for bad input, a port or state that is in use, or a missing token.
    """
    token, chosen, expiry = token_for(host, token_file), ListClock(clock), Expiry(expire)
    if (port := whole_number(port, argument("port"), 0)) > 65535:
        raise BetimesError(f"{argument('port')}: {port} is above 65535")
    if log is None:
        refuse_without_a_log(options)
    if not all(map(find_spec, ("starlette", "uvicorn", "httptools"))):
        raise BetimesError('serve needs its extra; run pip install ".[serve]" in the clone')
    from betimes.server.listener import bind, listening, url_of
    from betimes.server.routes import application

    ends = names(end, "end")
    reloader = PlanReloader(plan, set(ends), forgets=False)
    if strangers := [each for each in ends if each not in reloader.engine.policy.activities]:
        warn(f"{argument('end')}: the plan does not know {listed(strangers)}")
    with ExitStack() as parts:
        listener = parts.enter_context(bind(host, port))
        store = Store(state, defers=True)
        parts.callback(store.close)
        session = ServedSession(reloader, store, chosen, expiry)
        if log is not None:
            from betimes.server.seed import seed

            seed(session, log, options, ends)
        dated = session.reading().dated
        by = None if refit_by is None else given_time(refit_by, dated, argument("refit_by"))
        refit, writer = RefitDate(reloader.plan, by), Writer(session)
        parts.callback(writer.close)
        views = Views(writer, store.event_store, ends, refit, forgets=expire is not None)
        app = application(writer, views, token)
        thread = parts.enter_context(listening(app, listener))
        server = Server(url_of(listener), thread, parts.pop_all())
    if wait:
        server.wait()
    return server
