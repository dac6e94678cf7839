"""A message names an argument as its reader writes it."""

import ast
import re
from pathlib import Path

import pytest

import betimes
from betimes.base.errors import argument, command_line

SOURCE = Path(betimes.__file__).parent
# The command line itself, the helper that spells flags, and the demo's commands.
MAY_SPELL_FLAGS = ("cli/", "base/errors.py", "examples/")
FLAG = re.compile(r"(?<![\w!-])(?<!var\()--[a-z{]")


def flags_in(code):
    """The lines of the strings that spell a flag. Docstrings may."""
    nodes = list(ast.walk(ast.parse(code)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = {node for node in nodes if isinstance(node, ast.Constant | ast.JoinedStr)} - docstrings
    return sorted({text.lineno for text in texts if FLAG.search(ast.unparse(text))})


@pytest.mark.long
def test_only_the_command_line_spells_a_flag():
    assert flags_in('"""--a"""\nwarn("give --as-of")\nwarn(f"give --{role}")\nplot("--")') == [2, 3]
    files = {path.relative_to(SOURCE).as_posix(): path for path in SOURCE.rglob("*.py")}
    assert not [
        f"{name}:{line}"
        for name, path in files.items()
        if not name.startswith(MAY_SPELL_FLAGS)
        for line in flags_in(path.read_text("utf-8"))
    ]


@pytest.mark.parametrize(
    ("given", "typed", "written"),
    [
        ({"name": "as_of"}, "--as-of", "`as_of`"),
        ({"name": "as_of", "bare": True}, "as-of", "as_of"),
        ({"name": "min_support", "value": 1}, "--min-support 1", "min_support=1"),
        ({"name": "sheet", "value": "Q 1", "quoted": True}, "--sheet 'Q 1'", "sheet='Q 1'"),
        ({"name": "log", "of": "sleep"}, "sleep --log", "sleep(log=...)"),
        ({"name": "json"}, "--json", "to_dict()"),
    ],
)
def test_an_argument_has_two_spellings(given, typed, written):
    with command_line():
        assert argument(**given) == typed
    assert argument(**given) == written


def test_a_failed_command_leaves_python_its_own_words(command):
    docks = betimes.example("docks.toml")
    assert "--save-drift goes" in command("sleep", docks, "--save-drift", "x.toml")[2]
    with pytest.raises(betimes.BetimesError, match="`save_drift` goes"):
        betimes.sleep(docks, save_drift="x.toml")
