"""Start from a log. Only cases that the state does not know are taken, so twice is as once."""

import math
import time
from dataclasses import replace

import msgspec
import numpy as np

from betimes.base.arrays import Ints
from betimes.base.errors import BetimesError, argument, error_context, warn
from betimes.learned.evaluation.entries import backlog_of
from betimes.live.format import as_stored
from betimes.live.messages import UNNAMED, Sent
from betimes.live.store import CaseRow
from betimes.logs.event import Event
from betimes.logs.log import Log
from betimes.logs.options import LogOptions, LogSource
from betimes.logs.readers.read import read_log
from betimes.plans.logs import wanted_by
from betimes.server.earnings import is_new_to, with_plans_actions
from betimes.server.session import ServedSession


def seed(
    session: ServedSession, source: LogSource, options: LogOptions, end: tuple[str, ...]
) -> None:
    """Take up the cases of a log that the state does not know.

    Open cases go through the engine, and get their decisions. The others get none: those that have
    closed are settled, and those that have gone quiet wait for their next event.
    """
    plan, policy = session.reloader.plan, session.reloader.engine.policy
    # Actions stay among the events, where the engine looks for them.
    log, training = read_log(source, options, replace(wanted_by(plan), acted=None)), plan._training
    if log.actions is not None:
        raise BetimesError(
            "a server knows of actions from its marks, and from the plan's own "
            f"{argument('acted', of='fit')}"
        )
    with error_context(log.origin):
        log.times_for("a worklist")
        if set(log.activities).isdisjoint(policy.activities):
            warn("the log has none of the plan's activities or nodes")
        with session.transaction() as event_store:
            known, times = event_store.known(log.cases.to_list()), session.times()
        plain = not log.dated if times.plain is None else times.plain
        if session.reloader.needs_with_times(plain).dated != log.dated:
            raise BetimesError(
                "of this log and the plan or state, one has dates and the other plain numbers"
            )
        is_new, now = ~log.cases.is_in(list(known)).to_numpy(), log.last_time
        if not is_new.any():
            return
        separated = with_plans_actions(log, training)
        assessments = policy.assessments(separated, now, now)
    backlog = backlog_of(separated, assessments, training, end)
    is_open = np.isin(np.arange(len(is_new)), assessments.case[backlog.open_moments(now)])
    is_open &= ~separated.is_acted_on
    is_closed = ~is_open & ((backlog.closes <= now) | separated.is_acted_on)
    # Closed cases matter only to the earnings, or to a plan that has to learn its silences from
    # them.
    has_silences = bool(training and training.silences)
    is_kept = ~is_closed | is_new_to(log, training) | (not has_silences)
    kept = np.flatnonzero(is_new & is_kept)
    events = dict(zip(kept.tolist(), _events(log, kept, policy.needs.attributes), strict=True))
    histories = {
        case: msgspec.json.encode(list(map(as_stored, each))).decode()
        for case, each in events.items()
    }
    ids, new = log.cases.to_list(), np.flatnonzero(is_new).tolist()
    sent: list[Sent] = [
        (ids[i], event, None, UNNAMED) for i in new if is_open[i] for event in events[i]
    ]
    sent.sort(key=lambda each: -math.inf if each[1].time is None else each[1].time)
    sent.append((None, Event("", now), None, UNNAMED))
    with session.transaction() as event_store:
        event_store.set_times(times._replace(plain=plain))
        event_store.extend((ids[i], histories[i][1:-1] if i in histories else None) for i in new)
        event_store.append(sent[-1:])
        rest: list[CaseRow] = [
            (ids[i], None if is_closed[i] else histories[i], None) for i in new if not is_open[i]
        ]
        session.store.write(rest, set(), math.ceil(time.time()), None)
        session.apply(sent)
    session.await_backlog()


def _events(log: Log, cases: Ints, attributes: tuple[str, ...]) -> list[list[Event]]:
    if not len(cases):
        return []
    some, columns = log.take(cases), {}
    for name in attributes:
        try:
            columns[name] = some.column(name).to_list()
        except BetimesError:  # The policy has refused the log already, if it cannot do without.
            continue
    events = [
        Event(
            some.activities[node],
            None if math.isnan(moment) else moment,
            {name: values[i] for name, values in columns.items() if values[i]},
        )
        for i, (node, moment) in enumerate(
            zip(some.paths.nodes.tolist(), some.times_for("").tolist(), strict=True)
        )
    ]
    offsets = some.paths.offsets.tolist()
    return [events[offsets[i] : offsets[i + 1]] for i in range(len(cases))]
