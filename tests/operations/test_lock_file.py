"""The lock file, as pip reads it on each platform."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def names_on(platform, lines):
    wanted = [Requirement(line) for line in lines if not line.startswith("#")]
    applies = (r for r in wanted if not r.marker or r.marker.evaluate({"sys_platform": platform}))
    return {canonicalize_name(requirement.name) for requirement in applies}


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_a_dependency_is_locked_on_just_the_platforms_that_need_it(platform):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    locked = names_on(platform, (ROOT / "requirements.lock").read_text().splitlines())
    assert locked & names_on("linux", declared) == names_on(platform, declared)
