"""What a notebook or `print` shows. IPython is played by a stand-in, so the tests need none."""

import builtins
import copy
import json
import logging
import pickle
import sys
import tempfile
from types import SimpleNamespace

import pytest
from markdown_it import MarkdownIt

from support import needs_agents
from tilemcast_agents import benchmark, progress

SMALL = {"episodes": 3, "viewers": 3, "frames": 5}
TINY_TRAINING = {"steps": 64, "settings": {"envs": 8, "n_steps": 4, "batch_size": 32}}


@pytest.fixture
def outputs(monkeypatch):
    """The outputs of a notebook's cell, each as the list of all that it has shown in turn."""
    shown = []

    def display(bundle, raw, display_id):
        shown.append(history := [bundle])
        return SimpleNamespace(update=lambda bundle, raw: history.append(bundle))

    shell = type("ZMQInteractiveShell", (), {})
    monkeypatch.setattr(builtins, "get_ipython", shell, raising=False)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    monkeypatch.setattr(progress, "_REDRAW_EVERY_S", 0, raising=False)
    return shown


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({}, []),
        ({"scenario": "paper"}, ["--scenario", "paper"]),
        ({"vary": {"rate_bps": [1e5, 2e5]}}, ["--vary", "rate_bps=1e5,2e5"]),
        ({"suite": "unseen"}, ["--suite", "unseen"]),
    ],
)
def test_a_result_prints_as_the_command_does(cli, options, flags):
    printed = cli("benchmark", "--episodes", 3, "--viewers", 3, "--frames", 5, *flags).out
    assert f"{benchmark(**SMALL, **options)}\n" == printed


def test_a_printed_result_keeps_its_notes():
    report = benchmark(["pretrained"], **SMALL)
    assert "\nnote: pretrained is scored on another scenario" in str(report)


def test_a_notebook_gets_the_table_with_names_as_text():
    name = "<b>a|b</b> *c* [d](e)"
    report, lines = benchmark({name: "first_order"}, **SMALL), []
    page = MarkdownIt("commonmark").enable("table").render(report._repr_markdown_())
    assert page.count("<tr>") == 1 + len(report["policies"])
    assert "<td>&lt;b&gt;a|b&lt;/b&gt; *c* [d](e)</td>" in page
    report._repr_pretty_(SimpleNamespace(text=lines.append), False)
    assert lines == [str(report)]
    assert "by_episode" not in lines[0]


def test_a_result_is_a_dict_to_all_else():
    report = benchmark(**SMALL)
    plain = json.loads(json.dumps(report))
    assert (report, repr(report)) == (plain, repr(plain))
    assert b"tilemcast_agents" not in pickle.dumps(report)
    for other in (pickle.loads(pickle.dumps(report)), copy.deepcopy(report)):
        assert (type(other), other) == (dict, plain)
    assert str(type(report)(plain)) == str(plain)  # as dataclasses.asdict remakes one
    del report["policies"]["oracle"]
    assert (str(report), report._repr_markdown_()) == (repr(report), None)


def test_a_notebook_has_one_bar_that_leaves_nothing_behind(outputs, capsys):
    benchmark({"<mine>": "first_order"}, **SMALL)
    [history] = outputs
    bars = "".join(bundle.get("text/html", "") for bundle in history)
    assert "</progress> playing &lt;mine&gt;" in bars
    assert history[-1] == {"text/plain": ""}
    assert "working" not in capsys.readouterr().err


def test_a_notebook_gets_notes_as_plain_output_unless_logging_is_set_up(outputs, capsys, caplog):
    benchmark(**SMALL)
    assert ("too few" in caplog.text, capsys.readouterr().out) == (True, "")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(logging.root, "handlers", [])
        benchmark(**SMALL)
    printed = capsys.readouterr()
    assert ("note: the episodes are too few" in printed.out, printed.err) == (True, "")


@needs_agents
def test_training_shows_a_bar_unless_it_has_a_callback(outputs, tmp_path, monkeypatch):
    from tilemcast_agents import train

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    train(tmp_path / "a", progress=lambda *_: None, viewers=2, frames=4, **TINY_TRAINING)
    assert outputs == []
    train(tmp_path / "b", viewers=2, frames=4, **TINY_TRAINING)
    [history] = outputs
    assert "64/64" in history[-2]["text/html"]
    assert list(tmp_path.glob("SB3-*")) == []
