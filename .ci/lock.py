"""Print the installed versions of the project's dependencies, each with the platforms it is for."""

import re
import tomllib
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from packaging.requirements import Requirement

PLATFORMS = {
    "linux": {"platform_system": "Linux", "os_name": "posix"},
    "darwin": {"platform_system": "Darwin", "os_name": "posix"},
    "win32": {"platform_system": "Windows", "os_name": "nt"},
}
# PyTorch's CUDA packages differ by platform and are pinned by PyTorch itself.
LEFT_TO_PYTORCH = re.compile("nvidia-|cuda-|triton$")


def pins_on(platform: str, roots: list[str]) -> set[str]:
    """One that is not installed here, because only another platform needs it, stays unpinned."""
    environment = {"sys_platform": platform, **PLATFORMS[platform]}
    waiting, pins, seen = [(text, "") for text in roots], set(), set()
    while waiting:
        seen.add(entry := waiting.pop())
        wanted = Requirement(entry[0])
        applies = not wanted.marker or wanted.marker.evaluate(environment | {"extra": entry[1]})
        if not applies or LEFT_TO_PYTORCH.match(wanted.name):
            continue
        try:
            found = distribution(wanted.name)
        except PackageNotFoundError:
            continue
        # A build tag such as PyTorch's `+cpu` is left out.
        pins.add(f"{found.name}=={found.version.partition('+')[0]}")
        waiting += {(t, e) for t in found.requires or () for e in ("", *wanted.extras)} - seen
    return pins


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    roots = project["dependencies"] + project["optional-dependencies"]["dev"]
    pins = {platform: pins_on(platform, roots) for platform in PLATFORMS}
    print("# Made by `make lock`.")
    for pin in sorted(set().union(*pins.values()), key=lambda pin: pin.split("==")[0].lower()):
        marker = " and ".join(f"sys_platform != '{p}'" for p in PLATFORMS if pin not in pins[p])
        print(f"{pin}; {marker}" if marker else pin)


if __name__ == "__main__":
    main()
