"""A program written against a released `forerun_models` keeps working."""

import json
from pathlib import Path

import pytest

from compatibility.library_surface import surface

RELEASED = json.loads((Path(__file__).parent / "library_surface.json").read_text())


def accepts_old_calls(old, new):
    """The old parameters keep their names and places, and every new one is optional."""
    positional = [name for name in old if not name.startswith("*")]
    added = [name for name in new if name not in old]
    return (
        new[: len(positional)] == positional
        and set(old) <= set(new)
        and all(name.endswith("=") for name in added)
    )


def test_no_released_name_is_gone_and_each_takes_its_old_arguments():
    now = surface()
    assert sorted(RELEASED.keys() - now.keys()) == []
    assert [name for name, old in RELEASED.items() if not accepts_old_calls(old, now[name])] == []


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["a", "b=", "c=", "*k=", "*more="], True),
        (["a", "c=", "b=", "*k="], False),
        (["a", "b", "*k="], False),
        (["a", "b=", "*k=", "*more"], False),
        (["a", "b="], False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(new, accepted):
    assert accepts_old_calls(["a", "b=", "*k="], new) is accepted
