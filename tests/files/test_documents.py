import pytest

import betimes
from betimes.files.documents import read_document

LONG = ".".join(["a"] * 20_000)


@pytest.mark.parametrize(
    "text",
    [
        f"{LONG} = 1",
        f"[{LONG}]",
        f"[[{LONG}]]",
        f"x = {{ y = '#', {LONG} = 1 }}",
        " . ".join(['"a.\\""', "'b'"] * 5000) + " = 1",
        f"x = '''it's''''\n{LONG} = 1",
        "x = " + "{a.b.c.d.e.f.g.h.i.j = " * 150 + "1" + "}" * 150,
    ],
    ids=range(7),
)
def test_deep_keys_are_refused(write, text):
    with pytest.raises(betimes.BetimesError, match=r"deep\.toml: .*nesting is deeper"):
        betimes.solve(write("deep.toml", text))


def test_dots_outside_keys_are_left_alone(write):
    quoted = [f"{q}{LONG}{q}" for q in ('"', "'")] + [f"{q}\n{LONG}\n{q}" for q in ('"""', "'''")]
    text = f"# {LONG}\nnoise.edges = [{', '.join(quoted + ['1.5'] * 500)}]"
    assert len(read_document(write("dots.toml", text))["noise"]["edges"]) == 504
