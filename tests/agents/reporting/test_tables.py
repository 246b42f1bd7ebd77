"""Tables are fit to print, and the files of a result are whole and fresh."""

import csv
import errno
import json
import os
import re
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image
from scipy import stats

import tilemcast_env as tm
from support import ROOT, close
from tilemcast_agents import benchmark, plot, progress

SMALL = tm.load_scenario("cell", viewers=3, frames=5)
SUITE = {name: tm.load_scenario(SMALL, viewers=n) for name, n in (("1e-3", 2), ("b", 3), ("c", 5))}
PEAK = {"peak": lambda episode: episode["energy_j"].max() ** 6}
BANDS_HZ = [5e6, 6e6, 7e6, 8e6, 9e6, 1e7, 2e7, 3e7, 4e7, 8e7, 1e8]


def tilted(slope):
    return lambda observation: np.clip(slope * observation[2:-2:4], -1, 1)


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def latex_of(result, folder, **options):
    plot(result, out=folder / "table.tex", **options)
    return (folder / "table.tex").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def energy():
    return benchmark(["pretrained"])


@pytest.fixture(scope="module")
def curve():
    return benchmark(scenario=SMALL, episodes=40, vary={"bandwidth_hz": BANDS_HZ})


@pytest.fixture(scope="module")
def suite():
    policies = {'a "b"': tilted(-0.1), "other": tilted(-0.2)}
    return benchmark(policies, suite=SUITE, episodes=60, versus="other", measures=PEAK)


@pytest.mark.parametrize(
    ("symbol", "estimate", "shown"),
    [
        ("J", (3.914e-4, [3.61e-4, 4.22e-4]), ("mJ", "0.391", "0.361 to 0.422", False)),
        ("J", (3.914e-4, [3.2e-4, 4.6e-4], True), ("mJ", "0.39", "0.32 to 0.46", True)),
        ("bit/s", (84312.0,), ("kbit/s", "84.3", "-", False)),
        ("", (2.5e-9, [2e-9, 3e-9]), ("in 1e-9", "2.5", "2.0 to 3.0", False)),
        ("relative", (0.99934, [0.99931, 0.99938], True), ("0.9993", "0.9993 to 0.9994", False)),
        ("relative", (0.9991, [0.9988, 0.9994], True), ("0.9991", "0.9988 to 0.9994", True)),
        ("relative", (-9.78e12, [-2e13, -1e9], True), ("< -100", "-", False)),
        ("relative", (-1e-14, [-2e-14, 0.0]), ("0.0000", "0.0000 to 0.0000", False)),
        ("count", (2_002_944,), ("2,002,944", "-", False)),
    ],
)
def test_a_number_has_a_papers_unit_and_the_digits_of_its_interval(symbol, estimate, shown):
    from tilemcast_agents.reporting.units import unit_for
    from tilemcast_agents.results.records import Estimate

    unit = unit_for(symbol, [estimate[0]])
    assert (unit.symbol, *unit.texts(Estimate(*estimate)))[-len(shown) :] == shown


def test_the_console_has_prefixes_and_no_exponent_and_csv_stays_exact(cli, tmp_path):
    out = cli("benchmark", "--episodes", 50, "--vary", "bandwidth_hz=1e7", "--out", ".").out
    assert "bandwidth_hz = 10 MHz" in out
    assert "(mJ)" in out
    assert re.search(r"equal_per_group +< -100", out)
    assert not re.search(r"\de[-+]\d", out)
    saved = json.loads((tmp_path / "curve.json").read_text())["reports"][0]
    assert saved["versions"]["tilemcast-env"] == tm.__version__ != "0.1.0"
    first = rows_of(tmp_path / "curve.csv")[0]
    assert float(first["energy_j"]) == saved["policies"]["oracle"]["energy_j"]
    assert float(first["bandwidth_hz"]) == 1e7


def test_a_default_table_has_the_y_of_its_figure(energy, curve, tmp_path):
    for result, side in ((energy, "get_xlabel"), (curve, "get_ylabel")):
        assert getattr(plot(result).axes[0], side)() == "Ratio to oracle"
        assert "Ratio to oracle" in latex_of(result, tmp_path)
    line = re.search(
        r"^first\\_order & \$(\S+)\$.*? & \$([\d.]+)\$ & \S+ \\\\", latex_of(energy, tmp_path), re.M
    )
    row = energy["policies"]["first_order"]
    close([float(line[1]), float(line[2])], [row["energy_ratio"], 1e3 * row["energy_j"]], 2e-3)


def test_a_curve_shows_its_values_in_one_unit(curve, tmp_path):
    heads = re.findall(r"^Bandwidth \(MHz\) & (.*) \\\\", latex_of(curve, tmp_path), re.M)
    assert " & ".join(heads).split(" & ") == [f"{value / 1e6:g}" for value in BANDS_HZ]
    [axes] = plot(curve, y="measure").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Bandwidth (MHz)", "Energy a frame (mJ)")
    assert axes.yaxis.get_major_formatter()(0.003, 0) == "3"


def test_a_table_is_as_wide_as_it_says(energy, curve, suite, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("measuring the tables needs pdflatex")
    cases = [
        (energy, {}),
        (curve, {"columns": 1}),
        (curve, {}),
        (suite, {"y": "score"}),
        (suite, {}),
    ]
    texts = [latex_of(result, tmp_path, **options) for result, options in cases]
    boxes = "".join(f"\\sbox0{{{text}}}\\typeout{{WIDTH \\the\\wd0}}\n" for text in texts)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,times}\begin{document}\footnotesize"
        + f"\n{boxes}\\end{{document}}"
    )
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, text=True)
    widths_pt = list(map(float, re.findall(r"WIDTH ([\d.]+)pt", log)))
    fits_one = ["fits one column" in text for text in texts]
    assert fits_one == [True, True, False, True, False]
    assert [width <= 3.5 * 72.27 for width in widths_pt] == fits_one
    assert [width > 7.16 * 72.27 for width in widths_pt] == ["too wide" in text for text in texts]


def test_names_that_look_like_numbers_or_hold_quotes_stay_text(suite, tmp_path):
    text = latex_of(suite, tmp_path, y="score")
    assert "Scenario & 1e{-}3 & b" in text
    assert '"' not in text


def test_only_an_explicit_label_is_mathematics(energy, tmp_path):
    rows = {"pretrained": r"50% at $\gamma = 0$"}
    assert r"50\% at $\gamma = 0$ &" in latex_of(energy, tmp_path, rows=rows, math=True)
    assert r"\$\textbackslash{}gamma" in latex_of(energy, tmp_path, rows=rows)
    [label] = plot(energy, rows=rows, math=True).axes[0].get_yticklabels()
    assert label.get_text() == rows["pretrained"]
    with pytest.raises(ValueError, match="cannot be typeset"):
        plot(energy, rows={"oracle": r"$\input{secret}$"}, math=True)
    with pytest.raises(ValueError, match="is for the labels"):
        plot(energy, math=True)


@pytest.mark.parametrize("key", ["lost_frames", "mean_rate_bps", "switches"])
def test_any_figure_of_a_report_can_be_y(key):
    seeds = [lambda _, level=level: level for level in (3, 4, 5)]
    report = benchmark({"l": seeds}, task="quality", scenario=SMALL, frames=10, episodes=5)
    [axes] = plot(report, y=key, rows=["random", "l"]).axes
    _, fixed, bar, learner = (line.get_xdata() for line in axes.lines)
    close([fixed[0], learner[0]], [report["policies"][name][key] for name in ("random", "l")])
    by_seed = [one[key] for one in report["policies"]["l"]["by_seed"]]
    if np.ptp(by_seed):
        close(bar, stats.ttest_1samp(by_seed, 0).confidence_interval())


def test_a_row_keeps_its_looks_among_other_rows():
    policies = {name: tilted(-0.2) for name in ("mine", "theirs", "third")}
    curve = benchmark(policies, scenario=SMALL, episodes=2, vary={"viewers": [2, 3]})
    seen = {}
    for result, rows in [
        (curve, ["mine", "first_order"]),
        (curve, ["equal_per_tile", "third", "first_order", "theirs", "mine"]),
        (curve["reports"][0], ["theirs", "mine"]),
    ]:
        for line in plot(result, rows=rows).axes[0].lines[1::2]:
            seen.setdefault(line.get_label(), set()).add((line.get_color(), line.get_marker()))
    assert [len(looks) for looks in seen.values()] == [1] * 5
    assert len(set.union(*seen.values())) == 5


def test_versus_on_a_suite_is_the_paired_difference_of_the_summaries(suite):
    ours, theirs = (suite["summary"][name] for name in ('a "b"', "other"))
    close(ours["score_difference"], ours["score"] - theirs["score"])
    assert (theirs["score_difference"], theirs["score_difference_ci95"]) == (0, [0, 0])
    names = ('a "b"', "other", "equal_per_tile", "oracle")
    played = [
        [one["policies"][n]["by_episode"] for n in names] for one in suite["reports"].values()
    ]
    picks = np.random.default_rng(1).integers(60, size=(4000, 60))
    a, b, baseline, oracle = np.swapaxes(np.array(played)[:, :, picks].mean(axis=-1), 0, 1)
    interval = np.percentile(((b - a) / (baseline - oracle)).mean(axis=0), [2.5, 97.5])
    assert ours["score_difference_ci95"] == pytest.approx(interval, abs=0.1 * np.ptp(interval))
    own = [row["measures"]["peak"] for row in (ours, theirs)]
    close(own[0]["difference"], own[0]["mean"] - own[1]["mean"], 1e-6)


def test_a_summary_over_few_training_seeds_is_noted():
    result = benchmark({"l": [tilted(-0.1), tilted(-0.2)]}, suite=SUITE, episodes=2)
    assert "resamples 2 training seeds" in result["notes"][0]


@pytest.mark.parametrize("place", [{"scenario": SMALL}, {"suite": SUITE}])
def test_a_heavy_tailed_own_measure_is_marked_everywhere(place, tmp_path):
    benchmark(episodes=60, measures=PEAK, out=tmp_path, **place)
    for path in tmp_path.glob("*.csv"):
        assert rows_of(path)[0]["measure_peak_heavy_tailed"] == "True", path.name
    [tex] = tmp_path.glob("*.tex")
    assert re.search(r"^oracle & .*dagger", tex.read_text(), re.M)


def test_a_benchmark_leaves_none_of_its_files_stale_and_all_others_alone(tmp_path):
    options = {"scenario": SMALL, "episodes": 2, "out": tmp_path}
    benchmark(per_step=True, **options)
    benchmark(vary={"viewers": [2]}, **options)
    assert (tmp_path / "steps.csv").exists()  # it belongs to benchmark.json, which is still there
    benchmark(**options)
    assert not (tmp_path / "steps.csv").exists()
    (tmp_path / "steps.csv").write_text("my own")
    benchmark(**options)
    assert (tmp_path / "steps.csv").read_text() == "my own"


def test_a_full_disk_costs_neither_the_table_nor_the_earlier_files(cli, tmp_path, monkeypatch):
    command = ["benchmark", "--episodes", 2, "--frames", 2, "--out", "out"]
    cli(*command)
    before, calls = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}, []

    def fills_up(_):
        calls.append(None)
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fills_up)
    printed = cli(*command, "--seed", 1, code=2)
    assert "No space left" in printed.err
    assert "first_order" in printed.out
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    with pytest.raises(OSError, match="No space left") as error:
        benchmark(scenario=SMALL, episodes=2, out=tmp_path / "out")
    assert error.value.result == benchmark(scenario=SMALL, episodes=2)


OWN_LEARNER = """
def train(env, seed):
    stride = len(env.unwrapped.observation_layout.viewer_features)
    return lambda seen: -0.2 * seen[2:-2:stride]
"""


def test_a_sweep_has_the_benchmarks_notes_and_no_stale_file(
    cli, tmp_path, monkeypatch, threads_for_processes
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "noted_learner.py").write_text(OWN_LEARNER)
    for name in "ab":
        (tmp_path / f"{name}.toml").write_text('scenarios = ["cell", "paper"]\nframes = 2')
    sweep = 'algorithms = ["noted_learner:train"]\nseeds = [0, 1]\nepisodes = 2\nsuites = '
    (tmp_path / "sweep.toml").write_text(sweep + '["a.toml"]')
    printed = cli("sweep", "sweep.toml", "--out", "out").out
    for text in (printed, (tmp_path / "out" / "report.md").read_text()):
        assert "noted_learner:train trained on this scenario" in text
        assert "some seeds of noted_learner:train play alike" in text
        assert "The action mode is viewer" in text
        assert "No learning curve is recorded of your own learner: noted_learner:train" in text
    assert "True" in {row["heavy_tailed"] for row in rows_of(tmp_path / "out" / "scores.csv")}

    (tmp_path / "out" / "suite-mine.pdf").write_text("my own")
    (tmp_path / "sweep.toml").write_text(sweep + '["a.toml", "b.toml"]')
    cli("sweep", "sweep.toml", "--out", "out")
    assert {path.name for path in (tmp_path / "out").glob("su*")} == {
        "suite-mine.pdf",
        *(f"suite-energy-{name}.{ending}" for name in "ab" for ending in ("png", "pdf")),
        *(f"summary-energy-{name}.csv" for name in "ab"),
    }


def test_a_sweep_over_a_large_suite_draws_what_a_page_holds(cli, tmp_path, threads_for_processes):
    (tmp_path / "many.toml").write_text(
        'base = "cell"\nframes = 2\ncount = 80\n[ranges]\nviewers = [2, 4]'
    )
    (tmp_path / "sweep.toml").write_text('algorithms = []\nsuites = ["many.toml"]\nepisodes = 1')
    cli("sweep", "sweep.toml", "--out", "out")
    heights = [Image.open(path).height for path in (tmp_path / "out").glob("*.png")]
    assert len(heights) == 2
    assert max(heights) <= 9 * 300


def test_the_first_word_of_progress_waits_for_no_stage(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0.1)
    with progress.showing_progress(), progress.Stage("one long call", 1):
        for _ in range(6000):
            if printed := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert "one long call" in printed


@pytest.mark.parametrize(
    "path",
    [
        *sorted((ROOT / "tests/reference/results").iterdir()),
        *sorted(ROOT.glob("tests/agents/stored/*/benchmarks/*")),
    ],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_released_result_comes_back_from_its_record_whole(path):
    from tilemcast_agents.results.reading import read_result

    assert read_result(path).to_json() == json.loads(path.read_text())


def test_the_first_import_paths_still_give_the_public_names():
    from tilemcast_agents.evaluation.figures import plot as old_plot
    from tilemcast_agents.evaluation.paired import benchmark as old_benchmark

    assert (old_benchmark, old_plot) == (benchmark, plot)


def test_only_a_hopeless_policys_values_are_cut_off(tmp_path):
    report = benchmark(episodes=30, measures={"large": lambda _: 144_259})
    text = latex_of(report, tmp_path)
    lines = {line.partition(" &")[0]: line for line in text.splitlines()}
    assert "$144{,}259$" in lines["oracle"]
    assert "$> 1{,}000$ & -- & $> 100{,}000$" in lines[r"equal\_per\_group"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/reference/results").iterdir()), ids=lambda p: p.stem
)
def test_a_released_result_gives_a_table(path, tmp_path):
    assert "generalist &" in latex_of(path, tmp_path)


def test_the_head_of_a_difference_is_typeset_as_its_rows_label(tmp_path):
    report = benchmark(scenario=SMALL, episodes=2, versus="unicast")
    text = latex_of(report, tmp_path, rows={"oracle": "a", "unicast": r"$K_{\max}$"}, math=True)
    assert r"Energy less that of $K_{\max}$" in text


def test_a_suites_table_falls_back_to_its_scenarios_where_the_summary_has_nothing(tmp_path):
    alone = benchmark(suite={"one": tm.load_scenario(SMALL, viewers=1)}, episodes=2)
    assert r"\centering Energy a frame (" in latex_of(alone, tmp_path)
    quality = benchmark(task="quality", suite=["cell"], episodes=30)
    assert "Scenario & cell" in latex_of(quality, tmp_path, rows=["(causal ceiling)"])


def test_a_curves_values_and_notes_are_told_apart(caplog):
    channels = [{"radius_m": 30}, {"radius_m": 60}]
    [axes] = plot(benchmark(scenario=SMALL, episodes=2, vary={"channel": channels})).axes
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [
        "radius_m = 30",
        "radius_m = 60",
    ]
    benchmark(scenario=SMALL, episodes=2, vary={"viewers": [1, 2]})
    assert "viewers = 1: there is no score" in caplog.text


def test_a_search_with_no_score_says_that_it_chose_nothing(
    cli, tmp_path, monkeypatch, threads_for_processes
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "flat_learner.py").write_text("def train(env, seed, k):\n    return lambda _: [k]")
    (tmp_path / "one.toml").write_text("viewers = 1\nframes = 2")
    (tmp_path / "sweep.toml").write_text(
        'algorithms = ["flat_learner:train"]\nscenarios = ["one.toml"]\nseeds = [0]\nepisodes = 2\n'
        '[settings."flat_learner:train"]\nk = [0, 1]'
    )
    assert "no score on tuning seeds to choose by" in cli("sweep", "sweep.toml", "--out", "out").out


def test_a_length_in_frames_is_labelled_with_that_unit():
    vary = {"segment_frames": [1, 2]}
    curve = benchmark(task="quality", scenario=SMALL, episodes=2, vary=vary)
    assert plot(curve).axes[0].get_xlabel() == "Segment (frames)"
