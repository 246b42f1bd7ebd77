"""How much memory this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_CGROUPS = Path("/proc/self/cgroup")
_OWN_PAGES = Path("/proc/self/statm")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def tightest_limit() -> tuple[float, str]:
    """In bytes, with words for what sets it. Infinite where the system does not say."""
    if not hasattr(os, "sysconf"):
        return float("inf"), ""
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine has"
    return min(machine, *_cgroup_limits(), *_process_limits(), (float("inf"), ""))


def _cgroup_limits() -> Iterator[tuple[float, str]]:
    """Of containers and batch systems. A limit on any group above ours holds too."""
    lines = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.is_file() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if "memory" in controllers.split(","):
            root, name = _CGROUP_ROOT / "memory", "memory.limit_in_bytes"  # version 1
        elif not controllers:
            root, name = _CGROUP_ROOT, "memory.max"  # version 2
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such group here, or "max"
                yield int((root / folder / name).read_text()), "this job's cgroup allows"


def _process_limits() -> Iterator[tuple[float, str]]:
    """What `ulimit` leaves. It counts address space, of which libraries have taken much."""
    import resource

    pages = _OWN_PAGES.read_text().split() if _OWN_PAGES.is_file() else ["0"] * 6
    for limit, flag, used in ((resource.RLIMIT_AS, "v", 0), (resource.RLIMIT_DATA, "d", 5)):
        if (most := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            yield most - int(pages[used]) * resource.getpagesize(), f"ulimit -{flag} leaves"
