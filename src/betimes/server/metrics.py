"""Figures in Prometheus's text format."""

from collections.abc import Mapping

from betimes.server.session import ServedSession

NAMED_PRODUCERS = 100


def exposition(session: ServedSession, statuses: Mapping[int, int], is_failing: bool) -> str:
    with session.transaction() as event_store:
        decisions, producers = event_store.last_decision(), event_store.producers(NAMED_PRODUCERS)
        latest = session.times().latest
    by_status = {_label("status", str(status)): count for status, count in statuses.items()}
    by_producer = {_label("producer", name): seq for name, seq in producers}
    families: list[tuple[str, str, Mapping[str, float | None]]] = [
        ("events_total", "Events stored since the start.", {"": session.counts["stored"]}),
        ("resent_events_total", "Events skipped by their seq.", {"": session.counts["resent"]}),
        ("decisions_total", "Decisions in the state.", {"": decisions}),
        ("responses_total", "Responses since the start.", by_status),
        ("producer_seq", "The last seq of each named producer.", by_producer),
        ("latest_event_seconds", "The latest time of any event.", {"": latest}),
        ("next_timer_seconds", "When the first timer fires.", {"": session.store.next_due()}),
        ("plan_refused", "1 if the plan file is broken.", {"": int(bool(session.reloader.fault))}),
        ("state_failing", "1 if the state could not be written.", {"": int(is_failing)}),
    ]
    lines = []
    for name, purpose, samples in families:
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP betimes_{name} {purpose}", f"# TYPE betimes_{name} {kind}"]
        lines += [f"betimes_{name}{label} {x}" for label, x in samples.items() if x is not None]
    return "\n".join(lines) + "\n"


def _label(name: str, value: str) -> str:
    """The format can escape only a newline, so other unprintable letters are spelt out."""
    spelt = "".join(x if x.isprintable() or x == "\n" else f"<U+{ord(x):04X}>" for x in value)
    escaped = spelt.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
    return f'{{{name}="{escaped}"}}'
