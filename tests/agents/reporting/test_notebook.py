"""What a notebook or a script is shown. A stand-in plays IPython."""

import builtins
import logging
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

    def display(bundle, raw, display_id=None):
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
def test_show_prints_what_the_command_does(cli, capsys, options, flags):
    printed = cli("benchmark", "--episodes", 3, "--viewers", 3, "--frames", 5, *flags).out
    benchmark(**SMALL, **options, show=True)
    assert capsys.readouterr().out == printed


def test_a_notebook_gets_the_table_with_names_as_text(outputs):
    report = benchmark({"<b>a|b</b> *c* [d](e)": "first_order"}, **SMALL, show=True)
    [forms] = outputs[-1]
    page = MarkdownIt("commonmark").enable("table").render(forms["text/markdown"])
    assert page.count("<tr>") == 1 + len(report["policies"])
    assert "<td>&lt;b&gt;a|b&lt;/b&gt; *c* [d](e)</td>" in page


def test_a_result_is_a_plain_dict_and_is_not_shown_unasked(capsys):
    assert type(benchmark(**SMALL)) is dict  # YAML's safe dumper refuses a subclass
    assert capsys.readouterr().out == ""
    with pytest.raises(ValueError, match="show"):
        benchmark(**SMALL, show="table")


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
