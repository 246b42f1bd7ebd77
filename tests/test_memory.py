import pytest

from support import run_python
from tilemcast_env import checks, memory


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu:/\n4:memory:/docker/abc", "memory/memory.limit_in_bytes"),
        ("4:hugetlb,memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_cgroups_limit_counts(tmp_path, monkeypatch, membership, file):
    (tmp_path / "own").write_text(membership)
    (limit := tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    limit.write_text("max\n")
    checks.must_fit_in_memory("it", 5e8)
    limit.write_text("400000000\n")
    with pytest.raises(ValueError, match=r"0\.5 GB of memory, and this job's cgroup allows 0\.4"):
        checks.must_fit_in_memory("it", 5e8)


UNDER_ULIMIT = """
import pathlib, resource, gymnasium as gym, pytest, tilemcast_env
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, resource.RLIM_INFINITY))
with pytest.raises(ValueError, match="ulimit -v leaves"):
    gym.make_vec("TileMcast/Energy-v0", 100_000, scenario="stadium")
"""


@pytest.mark.skipif(not memory._OWN_PAGES.exists(), reason="needs Linux")
def test_ulimit_counts():
    run_python("-c", UNDER_ULIMIT)
