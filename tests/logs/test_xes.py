from random import Random
from xml.sax.saxutils import quoteattr

import pytest
from hypothesis import given
from made_up import seeds

import betimes
from betimes import BetimesError
from betimes.files import text
from betimes.logs.readers import plain_xes, xes
from betimes.logs.readers.read import read_log

NAME = '<string key="concept:name" value={}/>'
TRACE = f"<trace><event>{NAME.format(quoteattr('a'))}</event></trace>\n"
DISTRACTIONS = [
    f"<!-- </trace><trace><event>{NAME.format(quoteattr('comment'))}</event></trace> -->",
    f'<list key="x">{NAME.format(quoteattr("nested"))}</list>',
    "<int value='1' key='n'></int>",
]


@pytest.mark.long
@given(seeds)
def test_the_shortcut_and_expat_read_the_same(write, monkeypatch, seed):
    random, parts, expected = Random(seed), ['<?xml version="1.0"?>\n<log>'], {}

    def now_and_then():
        return (
            random.choice(DISTRACTIONS) if random.random() < 0.02 else random.choice(["", "\n\t"])
        )

    for case in range(25):
        path = random.choices(["a", "b & c", "<d>", "é", "&lt;"], k=random.randrange(4))
        parts += ["<trace>", now_and_then(), NAME.format(quoteattr(f"case {case}"))]
        for step in random.sample(range(len(path)), len(path)):
            moment = f'<date key="time:timestamp" value="2024-01-1{step}T10:00:00+01:00" />'
            parts += [
                "<event>",
                moment,
                now_and_then(),
                NAME.format(quoteattr(path[step])),
                "</event>",
            ]
        parts += ["</trace>", now_and_then()]
        expected |= {f"case {case}": path} if path else {}
    monkeypatch.setattr(text, "BLOCK_BYTES", random.choice([150, 900, 2000]))
    log = read_log(write("log.xes", "".join(parts) + "</log>"), {})
    assert dict(zip(log.cases, log.paths.spelt(log.activities), strict=True)) == expected


def test_plain_traces_take_the_shortcut(write, monkeypatch):
    taken = []
    monkeypatch.setattr(
        xes, "read_plain", lambda *job: taken.append(found := plain_xes.read_plain(*job)) or found
    )
    assert betimes.inspect(write("log.xes", f"<log>{TRACE * 9}</log>")).cases == 9
    assert [len(found[1]) for found in taken if found] == [8]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE log [<!ENTITY a "aaaa">]><log>&a;</log>', "entity"),
        ('<!DOCTYPE log SYSTEM "other.dtd"><log/>', "external"),
        ("<log>" + "<list>" * 200, "nesting"),
        (f"<log>\n{TRACE * 50}", "line 52: the file is cut short"),
        (f"<log>\n{TRACE * 50}<trace></event></log>", "line 52: not well-formed"),
        ("<log><event/></log>", "1 events outside any trace"),
        ("<log><trace><trace/></trace></log>", "out of place"),
        ('<log a="' + "a" * 2**25, "a tag is longer than the limit"),
        ("<WorkflowLog/>", "<WorkflowLog>"),
        ("<!DOCTYPE html><html></html>", "web page"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(write, content, cause):
    with pytest.raises(BetimesError, match=cause):
        betimes.inspect(write("log.xes", content))


def test_prefixes_and_a_declared_encoding(write):
    content = '<?xml version="1.0" encoding="ISO-8859-2"?><x:log xmlns:x="u"><x:trace><x:event>'
    content += '<x:string key="Concept:Name" value="Żółć"/></x:event></x:trace></x:log>'
    assert betimes.inspect(write("log.xes", content.encode("iso-8859-2"))).activities == ["Żółć"]


@pytest.mark.parametrize("more", [{}, {"use": "concept:name"}], ids=["pooled", "scored"])
def test_a_plan_remembers_the_keys_that_it_was_given(write, more):
    def event(code, label):
        return f'<event>{NAME.format(quoteattr(code))}<string key="label" value="{label}"/></event>'

    endings = [event("2", "Delay") + event("3", "Return"), event("4", "Ship") + event("5", "Keep")]
    traces = (f"<trace>{event('1', 'Order')}{endings[i % 2]}</trace>" for i in range(200))
    log = write("log.xes", f"<log>{''.join(traces)}</log>")
    plan = betimes.fit(log, activity="label", goal="Return", reward=10, cost=6, **more)
    assert betimes.decide(plan, log=log).table()["action"].eq("commit").sum() == 100
    with pytest.raises(BetimesError, match="none of the plan's activities"):
        betimes.check(plan, log=log, activity="concept:name")
