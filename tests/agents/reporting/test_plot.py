"""`plot` draws a result's own numbers, fit to print."""

import copy
import csv
import io
import json
import re
import shutil
import subprocess
import warnings

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from scipy import stats

from support import ROOT, close
from tilemcast_agents import benchmark, plot
from tilemcast_agents.reporting.paper_style import looks_of
from tilemcast_agents.reporting.suite_grid import SHADES

STORED = ROOT / "tests" / "agents" / "stored" / "format_1"
ROWS = {"mine": "Proposed", "first_order": "First order", "oracle": "Optimum"}
YS = ["score", "measure", "ratio", "peak"]


def tilted(slope):
    return lambda observation: np.clip(slope * observation[:-2].reshape(-1, 4)[:, 2], -1, 1)


@pytest.fixture(scope="module")
def results():
    policies = {"mine": [tilted(-0.2), tilted(-0.25), tilted(-0.3)], "pretrained": "pretrained"}
    common = {"episodes": 12, "frames": 4, "measures": {"peak": lambda e: e["energy_j"].max()}}
    curve = benchmark(policies, vary={"viewers": [8, 2, 4]}, versus="first_order", **common)
    suite = benchmark(
        policies, suite={"few": {"base": "cell", "viewers": 3}, "c": "cell"}, **common
    )
    found = {"single": curve["reports"][0], "curve": curve, "suite": suite}
    return found | {"sweep": {"format_version": 1, "results": found}}


def expected(report, name, y):
    """The mean and its interval, from each episode's and each seed's values."""
    row, oracle = report["policies"][name], report["policies"]["oracle"]
    if y == "score":
        return [row["score"], *row["score_ci95"]]
    if y == "peak":
        return [row["measures"][y]["mean"], *row["measures"][y]["ci95"]]
    below = np.array(oracle["by_episode"]) if y == "ratio" else np.ones(report["episodes"])
    mean = row["energy_ratio" if y == "ratio" else "energy_j"]
    if "by_seed" in row:
        by_seed = [np.mean(one["by_episode"]) / below.mean() for one in row["by_seed"]]
        return [mean, *stats.ttest_1samp(by_seed, 0).confidence_interval()]
    picks = np.random.default_rng(0).integers(len(below), size=(2000, len(below)))
    means = np.array(row["by_episode"])[picks].mean(axis=1) / below[picks].mean(axis=1)
    return [mean, *np.percentile(means, [2.5, 97.5])]


def drawn(axes, side):
    """By label, (points, 3): each mean, and the ends of its bar."""
    found = {}
    for bars, line in zip(axes.lines[::2], axes.lines[1::2], strict=True):
        means, ends = line.get_data()[side], np.array(bars.get_data()[side])
        found[line.get_label()] = np.column_stack([means, ends.reshape(len(means), -1)[:, :2]])
    return found


def note_of(figure):
    return " ".join(figure.get_supxlabel().split())


def number(text):
    text = text.replace("\N{MINUS SIGN}", "-").replace("optimal", "1").rstrip("\u00d7")
    return 1 + float(text[:-1]) / 100 if text.endswith("%") else float(text)


def unit_of(title):
    return {"(mJ)": 1e-3, "(\N{MICRO SIGN}J)": 1e-6}.get(title.split()[-1], 1)


def assert_rounds_to(text, value):
    if text.endswith(("%", "optimal")):
        assert number(text) == pytest.approx(value, rel=5e-3)
    else:
        assert number(text) == round(value, len(text.partition(".")[2]))


@pytest.mark.parametrize("y", YS)
def test_the_drawn_numbers_are_the_reports(results, y):
    panels = plot(results["sweep"], rows=ROWS, y=y).axes
    alone = [plot(results[kind], rows=ROWS, y=y).axes[0] for kind in ("single", "curve", "suite")]
    for single, curve, suite in (panels, alone):
        assert list(drawn(single, 0)) == list(drawn(curve, 1)) == list(ROWS.values())
        assert list(curve.lines[1].get_xdata()) == [2, 4, 8]
        printed = single.child_axes[0].get_yticklabels()
        cells = np.reshape([number(text.get_text()) for text in suite.texts], (len(ROWS), -1))
        for place, (name, label) in enumerate(ROWS.items()):
            by_value = [expected(results["curve"]["reports"][n], name, y) for n in (1, 2, 0)]
            close(drawn(curve, 1)[label], by_value)
            close(drawn(single, 0)[label], by_value[-1:])
            assert single.get_yticklabels()[place].get_text() == label
            assert_rounds_to(
                printed[place].get_text(), by_value[-1][0] / unit_of(single.get_xlabel())
            )
            means = [expected(one, name, y)[0] for one in results["suite"]["reports"].values()]
            means += [results["suite"]["summary"][name]["score"]] * (y == "score")
            unit = unit_of(note_of(suite.get_figure()).partition(",")[0])
            assert unit * cells[place] == pytest.approx(means, rel=7e-3)


def test_a_suites_shades_are_its_summarys_counts_and_survive_grey(results):
    summary = results["suite"]["summary"]
    [axes] = plot(results["suite"], rows=list(summary), y="measure").axes
    standings = {shade: name.removeprefix("far ") for name, shade in SHADES.items()}
    cells = np.reshape([standings[to_hex(cell.get_fc())] for cell in axes.patches], (-1, 2))
    for own, row in zip(cells.tolist(), summary.values(), strict=True):
        assert all(own.count(key) == row[key] for key in ("ahead", "level", "behind"))
    assert set(cells.flat) == {"ahead", "level", "behind"}
    greys = [np.dot(to_rgb(shade), [0.3, 0.59, 0.11]) for shade in SHADES.values()]
    assert max(np.diff(greys)) < -0.1
    for cell, text in zip(axes.patches, axes.texts, strict=True):
        assert abs(np.subtract(to_rgb(cell.get_fc()), to_rgb(text.get_color())).mean()) > 0.5


def test_energys_default_parts_the_good_and_names_the_hopeless(results):
    figure = plot(results["single"])
    [axes], rows = figure.axes, results["single"]["policies"]
    points = drawn(axes, 0)
    to_axes = axes.transScale + axes.transLimits
    places = [to_axes.transform((points[name][0, 0], 0))[0] for name in points if name in ROWS]
    places.append(to_axes.transform((points["pretrained"][0, 0], 0))[0])
    assert rows["pretrained"]["energy_ratio"] < 1.001
    assert 0 < places[0] < places[-1] - 0.1 < places[1] - 0.3 < 0.7
    hopeless = [name for name, row in rows.items() if row["energy_ratio"] > 100]
    assert hopeless
    assert set(points) == set(rows) - set(hopeless)
    assert all(name in note_of(figure).partition("not drawn")[2] for name in hopeless)
    [axes] = plot(results["single"], rows=list(rows)).axes
    assert axes.get_xlim()[1] > max(row["energy_ratio"] for row in rows.values())


def test_a_heavy_tail_is_in_the_note_and_the_note_can_be_left_out(results, caplog):
    report = copy.deepcopy(results["single"])
    report["policies"]["first_order"]["heavy_tailed"] = True
    figure = plot(report, rows=ROWS)
    assert "3 seeds of Proposed" in note_of(figure)
    assert "too narrow: First order." in note_of(figure)
    assert not any("(!)" in text.get_text() for text in figure.findobj(Text))
    assert plot(report, rows=ROWS, note=False).get_supxlabel() == ""
    assert note_of(figure) in caplog.text


def crowded(results, kind):
    """25 rows, and in a suite 64 scenarios."""
    result = copy.deepcopy(results[kind])
    reports = result.get("reports", [result])
    for report in reports.values() if kind == "suite" else reports:
        rows = report["policies"]
        more = {f"_run $x^{n}$ of a long study": rows["first_order"] for n in range(23)}
        report["policies"] = {name: rows[name] for name in ("oracle", "first_order")} | more
    if kind == "suite":
        result["reports"] = {f"drawn-{n}": reports["c"] for n in range(64)}
        reports["c"]["policies"] = dict(list(reports["c"]["policies"].items())[:4])
    return result


@pytest.mark.parametrize(
    ("kind", "columns", "width_in"),
    [("single", None, 3.5), ("curve", 1, 3.5), ("curve", 2, 7.16), ("suite", None, 7.16)],
)
def test_all_text_fits_at_8_points_whatever_the_users_style(results, kind, columns, width_in):
    theirs = {"font.size": 5, "xtick.labelsize": 4, "savefig.bbox": "tight", "text.usetex": True}
    with mpl.rc_context(theirs), warnings.catch_warnings(action="error"):
        before = dict(mpl.rcParams.copy())
        figure = plot(crowded(results, kind), columns=columns)
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        figure.canvas.draw()
        assert dict(mpl.rcParams.copy()) == before
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    close(float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf.getvalue())[1]), 72 * width_in)
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
    with figure.styled():
        box = figure.get_tightbbox()
        cells = [text.get_window_extent() for text in figure.axes[0].texts]
    assert min(box.x0, box.y0, width_in - box.x1, figure.get_figheight() - box.y1) >= 0
    assert all(cell.count_overlaps(cells) == 1 for cell in cells)
    if kind == "curve":
        [legend] = figure.legends
        assert legend.get_texts()[2].get_text() == r"_run \$x^0\$ of a long study"
        looks = {(line.get_marker(), str(line._dash_pattern)) for line in legend.get_lines()}
        assert len(looks) == 25
        assert not legend.get_window_extent().overlaps(figure.axes[0].bbox)


def test_a_file_of_many_pages_keeps_one_type_of_font(results, tmp_path):
    with PdfPages(tmp_path / "all.pdf") as pages:
        pages.savefig(plot(results["single"], rows=ROWS))
    if not shutil.which("pdftotext"):
        pytest.skip("reading the file needs pdftotext")
    assert b"Proposed" in subprocess.check_output(["pdftotext", tmp_path / "all.pdf", "-"])


def test_missing_letters_are_one_warning(results, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        plot(results["curve"], rows={"mine": "Жé λ"}, out=tmp_path / "a.pdf")
        plot(results["curve"], rows={"mine": "提案"}, out=[tmp_path / "a.pdf", tmp_path / "a.png"])
    assert [str(one.message).partition(",")[0] for one in caught] == [
        "the figure's fonts lack 提 案"
    ]


@pytest.mark.parametrize("y", [None, "ratio"])
def test_the_table_has_the_chosen_rows_and_headers_for_people(results, tmp_path, y):
    plot(results["sweep"], rows=ROWS, y=y, out=tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert re.findall(r"^(Proposed|First order|Optimum) &", text, re.M) == [*ROWS.values()] * 3
    assert not re.search(r"_|\(!\)|x optimum|pretrained", text)
    shown = re.search(r"^Proposed & \$(.*?)\$", text, re.M)[1]
    assert_rounds_to(shown, results["single"]["policies"]["mine"]["energy_ratio"])
    assert y or "Energy less that of First order" in text
    if not shutil.which("pdflatex"):
        pytest.skip("compiling the table needs pdflatex")
    paper = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    (tmp_path / "paper.tex").write_text(paper)
    command = ["pdflatex", "-halt-on-error", "paper"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_the_command_draws_what_the_benchmark_wrote(cli, tmp_path):
    (tmp_path / "two.toml").write_text('scenarios = ["cell", "paper"]\nviewers = 2\nframes = 2')
    cli("benchmark", "--suite", "two.toml", "--episodes", 3, "--out", "r")
    cli("plot", "r", "--out", "a.png", "--out", "a.pdf", "--out", "a.tex")
    for ending in ("png", "pdf", "tex"):
        assert (tmp_path / f"a.{ending}").read_bytes() == (
            tmp_path / f"r/suite.{ending}"
        ).read_bytes()
    saved = tmp_path / "r" / "suite.json"
    saved.write_text(saved.read_text().replace('"random"', '"lr=0.1"'), encoding="utf-16")
    rows = ["--row", "lr=0.1=Slow, a=b", "--row", "unicast"]
    cli("plot", saved, "--part", "cell", *rows, "--out", "b.svg", "--out", "b.tex")
    assert re.findall(r"<!-- (Slow, a=b|unicast) -->", (tmp_path / "b.svg").read_text()) == [
        "Slow, a=b",
        "unicast",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": ["Mine"]}, "unknown row 'Mine'. Did you mean 'mine'"),
        ({"rows": {"mine": "a", "oracle": "a"}}, "both read 'a'"),
        ({"rows": []}, "a row or more"),
        ({"rows": {"mine", "oracle"}}, "must list names"),
        ({"y": "peek"}, "Did you mean 'peak'"),
        ({"columns": 3}, "1 or 2"),
        ({"part": "cell"}, "neither"),
        ({"out": "figure.jpg"}, "must end in"),
    ],
)
def test_bad_choices_are_refused(results, options, message):
    with pytest.raises(ValueError, match=message):
        plot(results["curve"], **options)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:900], "truncated or damaged"),
        (lambda text: "[1, 2]", "not written by tilemcast"),
        (lambda text: (STORED / "mlp" / "run.json").read_text(), "not from a benchmark"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer format"),
        (lambda text: text.replace('"energy"', '"later"'), "unknown task 'later'"),
        (lambda text: text.replace('"score": 1.0', '"score": "1"'), "oracle: score: Input"),
        (lambda text: text.replace('"energy_j"', '"joules"'), "no number under 'energy_j'"),
        (lambda text: text.replace('"values": [', '"values": [1,'), "3 values for 2 reports"),
        (lambda text: text.replace('"by_episode": [', '"by_episode": [1,', 1), "of episodes"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(cli, tmp_path, damage, message):
    (tmp_path / "curve.json").write_text(damage((STORED / "benchmarks/curve.json").read_text()))
    assert re.search(f"curve.json.*{message}", cli("plot", ".", "--out", "a.pdf", code=2).err)
    assert not (tmp_path / "a.pdf").exists()


def test_a_folder_must_hold_one_result(tmp_path):
    with pytest.raises(ValueError, match="holds none of"):
        plot(tmp_path)
    for name in ("curve.json", "benchmark.json"):
        shutil.copy(STORED / "benchmarks" / "curve.json", tmp_path / name)
    with pytest.raises(ValueError, match="name one"):
        plot(tmp_path)


@pytest.mark.parametrize("name", ["energy", "quality", "budget", "curve"])
def test_a_released_report_is_drawn(name):
    path = STORED / "benchmarks" / f"{name}.json"
    old = json.loads(path.read_text())
    scores = [report["policies"]["pretrained"]["score"] for report in old.get("reports", [old])]
    [axes] = plot(path, rows=["pretrained"], y="score").axes
    close(drawn(axes, name == "curve")["pretrained"][:, 0], scores)


def test_a_released_sweep_is_drawn_with_the_intervals_that_it_reported():
    lines = list(csv.DictReader((STORED / "curve_sweep" / "curve.csv").read_text().splitlines()))
    names = list(dict.fromkeys(line["policy"] for line in lines))
    [axes] = plot(STORED / "curve_sweep", rows=names, y="measure").axes
    assert list(axes.lines[1].get_xdata()) == [2, 3]
    keys = ["energy_j", "energy_j_ci95_low", "energy_j_ci95_high"]
    for name, points in drawn(axes, 1).items():
        close(points, [[float(one[key]) for key in keys] for one in lines if one["policy"] == name])
    figure = plot(STORED / "scenario" / "sweep", rows=["dqn"])
    close([drawn(axes, 0)["dqn"][0, 0] for axes in figure.axes], [-3.363871367, -0.873486798], 1e-8)


def test_a_released_sweeps_learner_has_its_interval_over_seeds(results, tmp_path):
    report = results["single"]
    lines = ["task,scenario,policy,seeds,steps,score,score_ci95_low,score_ci95_high,energy_j,"]
    lines[0] += "energy_ratio"
    for name, row in report["policies"].items():
        cells = [row.get("seeds", 0), "", row["score"], *row["score_ci95"], row["energy_j"]]
        lines.append(",".join(map(str, ["energy", "cell", name, *cells, row["energy_ratio"]])))
    (tmp_path / "scores.csv").write_text("\n".join(lines))
    figure = plot(tmp_path, rows=ROWS, y="ratio")
    close(drawn(figure.axes[0], 0)["Proposed"][0], expected(report, "mine", "ratio"))
    assert "No interval: First order" in note_of(figure)


def test_an_energy_that_overflows_is_named_in_the_note(tmp_path):
    starving = {"mine": lambda _: np.array([1.0] + [-1.0] * 7)}
    report = benchmark(starving, action_scale=30, episodes=1, frames=2, out=tmp_path)
    assert "mine (overflows)" in note_of(plot(tmp_path))
    assert "Bars" not in note_of(plot(report))
    with pytest.raises(ValueError, match="none of these rows has a value"):
        plot(report, rows=["mine"])


def test_a_result_without_scores_is_drawn_by_its_measure(tmp_path):
    report = benchmark(task="multi_quality", viewers=1, episodes=3, out=tmp_path)
    assert plot(report).axes[0].get_xlabel() == "Return"
    with pytest.raises(ValueError, match="none of these rows has a value of 'score'"):
        plot(report, y="score")


def test_runs_are_drawn_as_their_learning_curves(cli, tmp_path):
    for name in ("set", "mlp", "suite"):
        shutil.copytree(STORED / name, tmp_path / name)
    curve = json.loads((tmp_path / "set" / "run.json").read_text())["curve"]
    assert plot("set").axes[0].lines[0].get_xydata().tolist() == curve
    figure = plot(["set", "mlp", "suite"], rows={"suite": "B", "set": "A"})
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["B", "A"]
    cli("plot", "set", "mlp", "--row", "mlp=Mine", "--out", "a.png")
    with pytest.raises(ValueError, match="has a value of 'score'"):
        plot("set", y="score")

    shutil.copy(STORED / "benchmarks" / "curve.json", tmp_path / "set")
    assert plot("set").axes[0].get_xlabel() != "Env steps"
    assert plot("set", y="learning_curve").axes[0].get_xlabel() == "Env steps"
    with pytest.raises(ValueError, match="only runs, and a sweep"):
        plot("set/curve.json", y="learning_curve")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("score", [None, -2.0])
def test_a_run_with_no_score_or_a_low_one_is_drawn(tmp_path, score):
    path = shutil.copytree(STORED / "set", tmp_path / "run") / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"curve": [[0, score], [64, score]]}))
    assert plot(path, out=tmp_path / "a.png").axes[0].get_ylim()[0] < (score or 0)


@pytest.mark.parametrize("seed", range(20))
def test_the_lines_of_a_figure_differ_in_more_than_their_markers(seed):
    names = ["equal_per_tile", "pretrained", *(f"rule {seed}.{n}" for n in range(8))]
    looks = looks_of(names, ["equal_per_tile"])
    assert len({(looks[name]["color"], looks[name]["ls"]) for name in names}) == len(names)


@pytest.mark.parametrize("seed", range(20))
def test_own_rows_differ_in_colour(seed):
    names = [f"rule {seed}.{n}" for n in range(4)]
    looks = looks_of(["pretrained", *names], ())
    assert len({looks[name]["color"] for name in names}) == len(names)


def with_curve(folder, curve):
    path = shutil.copytree(STORED / "set", folder) / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"curve": curve}))
    return folder


def test_the_axes_of_learning_curves_fit_the_curves(tmp_path):
    adapted = with_curve(tmp_path / "adapted", [[0, 0.98], [500, 0.99], [1000, 0.999]])
    [axes] = plot([adapted]).axes
    assert (axes.get_xscale(), axes.lines[0].get_xydata()[0].tolist()) == ("linear", [0, 0.98])
    assert 0.97 < axes.get_ylim()[0] < 0.98 < 0.999 < axes.get_ylim()[1] < 1.01

    long = with_curve(tmp_path / "long", [[0, -50], [5000, -2], [100_000, 0.9]])
    [axes] = plot([adapted, long]).axes
    assert (axes.get_xscale(), axes.lines[0].get_xdata()[0]) == ("log", 500)
    assert axes.get_ylim() == pytest.approx((-0.3, 1.049))
