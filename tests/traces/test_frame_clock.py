"""From samples to frames: ends, gaps, the seam and the limits."""

import numpy as np
import pytest

from tilemcast_env import memory
from tilemcast_env.traces import TraceWarning, limits, read_head_traces
from traces.samples import FILES, ROWS, STRICT, assert_known_motion, nasrabadi, table

pytestmark = STRICT


def still(name, start, stop, yaw=10):
    return [(frame / 10, name, yaw, 0) for frame in range(start, stop)]


@pytest.mark.parametrize(("last_s", "frames"), [(0.3, 4), (0.7, 8), (0.29, 3), (0.39, 4), (0, 1)])
def test_frames_run_to_the_last_sample_inclusive(write, last_s, frames):
    heads = read_head_traces(write(table([(0, "a", 5, 0), (last_s, "a", 5, 0)])))
    assert heads.recorded.tolist() == [[True]] * frames


def test_yaw_goes_the_short_way_round_the_seam(write):
    heads = read_head_traces(write(table([(0, "a", 170, 0), (0.4, "a", -170, 8)])))
    np.testing.assert_allclose(heads.yaw_deg[:, 0], [170, 175, -180, -175, -170], atol=1e-12)
    np.testing.assert_allclose(heads.pitch_deg[:, 0], [0, 2, 4, 6, 8], atol=1e-12)


def test_another_frame_step_samples_the_same_motion(write):
    coarse, fine = (read_head_traces(write(table()), frame_s=step) for step in (0.5, 0.05))
    assert (len(coarse.yaw_deg), len(fine.yaw_deg)) == (5, 41)
    np.testing.assert_array_equal(coarse.yaw_deg, fine.yaw_deg[::10])


def test_a_long_gap_holds_the_nearest_sample_and_is_not_recorded(write):
    with pytest.warns(TraceWarning, match=r"long gaps.*a from 0\.9 to 3 s"):
        heads = read_head_traces(write(table(still("a", 0, 10) + still("a", 30, 40, yaw=50))))
    assert heads.recorded[:, 0].tolist() == [True] * 10 + [False] * 20 + [True] * 10
    assert heads.yaw_deg[:, 0].tolist() == [10] * 20 + [50] * 20


def test_short_and_late_viewers_shorten_no_one(write):
    rows = still("a", 0, 50) + still("b", 0, 10, 20) + still("c", 30, 50, 30) + still("d", 4, 50)
    with pytest.warns(TraceWarning, match=r"b at 0\.9 s; starting late: c at 3 s$") as caught:
        heads = read_head_traces(write(table(rows)))
    assert len(caught) == 1
    assert heads.recorded.sum(axis=0).tolist() == [50, 10, 20, 50]
    assert (heads.yaw_deg == [10, 20, 30, 10]).all()


def test_viewers_recorded_on_different_days_each_start_at_zero(write):
    rows = [(1.7e9 + t + 86400 * (v == "Ana"), v, y, p) for t, v, y, p in ROWS]
    assert_known_motion(read_head_traces(write(table(rows))))


@pytest.mark.parametrize("order", [1, -1])
def test_rows_of_one_time_are_averaged_across_the_seam(write, order):
    rows = [(0, "a", 178, 2), (0, "a", -174, 4), *still("a", 1, 9)][::order]
    with pytest.warns(TraceWarning, match="averaged"):
        heads = read_head_traces(write(table(rows)))
    assert (heads.yaw_deg[0, 0], heads.pitch_deg[0, 0]) == (-178, 3)


def test_a_log_loses_the_row_whose_time_is_out_of_order(write):
    with pytest.warns(TraceWarning, match=r"out of order: heads\.csv \(line 4\)"):
        heads = read_head_traces(write(nasrabadi().replace("\n0.3,", "\n30.0,")))
    assert_known_motion(heads, (0,))


def test_the_result_cannot_be_changed_under_other_users_of_it(write):
    heads = read_head_traces(write(table()))
    assert not any(a.flags.writeable for a in (heads.yaw_deg, heads.pitch_deg, heads.recorded))


@pytest.mark.parametrize("stray_s", [1.7e9, -1e12, 1e308])
@pytest.mark.parametrize("name", ["Ana", "someone else"])
def test_a_stray_time_is_refused_with_its_line(write, stray_s, name):
    with pytest.raises(ValueError, match=r"at line 44 implies .* limit of 1,000,000"):
        read_head_traces(write(table([*ROWS, (stray_s, name, 0, 0)])))


def test_many_long_recordings_are_refused_before_they_are_laid_out(write):
    rows = [(time_s, viewer, 0, 0) for viewer in range(100) for time_s in (0, 90_000)]
    with pytest.raises(ValueError, match="900,001 frames of 100 recordings is over the limit"):
        read_head_traces(write(table(rows)))


def test_too_many_viewers_are_refused_where_the_limit_is_passed(write):
    with pytest.raises(ValueError, match="line 10002: over the limit of 10,000 viewers"):
        read_head_traces(write(table([(0, viewer, 0, 0) for viewer in range(10_005)])))


def test_a_huge_file_is_refused_unread(write):
    with write(table()).open("ab") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="over the limit of 268,435,456 bytes"):
        read_head_traces(file.name)


@pytest.mark.parametrize(
    "limit", ["MAX_RECORDINGS", "MAX_LINES", "MAX_TOTAL_BYTES", "MAX_FOLDER_ENTRIES"]
)
def test_each_other_limit_is_enforced(write, tmp_path, monkeypatch, limit):
    write(table(ROWS[:21]), "a.csv")
    write(table(ROWS[21:]), "b.csv")
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(ValueError, match="over the limit of 1"):
        read_head_traces(tmp_path)


def test_viewers_logged_in_turn_do_not_end_early(write):
    heads = read_head_traces(write(table([(step / 10, step % 2, 9, 0) for step in range(4)])))
    assert heads.recorded.sum(axis=0).tolist() == [3, 4]


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "tightest_limit", lambda: (2e8, "this machine has"))


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize("format", [*FILES, "unknown"])
def test_a_file_that_would_not_fit_in_memory_is_refused_unread(write, format):
    name, text, _ = FILES.get(format, ("a.csv", "1,2\n", ()))
    # Reading would stop at the zero byte, with another error.
    path = write(text * (30_000_000 // len(text)) + "\0", name)
    with pytest.raises(ValueError, match=r"reading these traces would need about .* has 0\.2 GB"):
        read_head_traces(path)


@pytest.mark.usefixtures("little_memory")
def test_files_that_fit_only_one_by_one_are_refused_together(write):
    text = table(still("a", 0, 50_000) + still("b", 0, 50_000, yaw=20))
    paths = [write(text, f"{number}.csv") for number in range(20)]
    assert read_head_traces(paths[0]).recorded.shape == (50_000, 2)
    with pytest.raises(ValueError, match="reading these traces would need"):
        read_head_traces(paths[0].parent)


@pytest.mark.usefixtures("little_memory")
def test_frames_that_would_not_fit_in_memory_are_refused(write):
    rows = [(time_s, viewer, 0, 0) for viewer in range(10) for time_s in (0, 90_000)]
    with pytest.raises(ValueError, match="900,001 frames of 10 recordings would need"):
        read_head_traces(write(table(rows)))
