"""What `help` shows of each public name: every argument, the result, and an example that runs."""

import doctest
import inspect
import pydoc
import re
import warnings
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_agents
import tilemcast_env as tm
from support import needs_agents, run_python
from tilemcast_env.toolkit import TASKS
from tilemcast_env.traces import TileSizes

ENVS = [kind for spec in TASKS.values() for kind in (spec.single, spec.vector)]
OF_THE_CORE = [*(getattr(tm, name) for name in tm.__all__), TileSizes, *ENVS]
# Gymnasium's own, or of use only to the package. A line says what each is.
BRIEF = {"close", "scene", "has_wrapper_attr", "set_wrapper_attr", "NativeVectorEnv.render"}
PROTOCOLS = (tm.ViewModel, tm.ChannelModel)


def members(kind, test):
    """The public ones that this project wrote, inherited or not."""
    found = inspect.getmembers_static(kind, test)
    return [
        member
        for name, member in found
        if name[0] != "_" and getattr(member, "fget", member).__module__.startswith("tilemcast")
    ]


METHODS = [
    method
    for kind in (*ENVS, *PROTOCOLS, tm.ObservationLayout)
    for method in members(kind, inspect.isfunction)
    if not BRIEF & {method.__name__, method.__qualname__}
]
NAMED = {one.__qualname__: one for one in (*OF_THE_CORE, *METHODS)}
MARKS = dict.fromkeys(("train", "SetPolicy", "make_sb3_vec_env"), needs_agents)
MARKS["parallel_env"] = pytest.mark.skipif(not find_spec("pettingzoo"), reason="needs PettingZoo")


@pytest.fixture(
    params=[
        pytest.param(name, marks=MARKS.get(name, ()))
        for name in (*NAMED, *tilemcast_agents.__all__)
    ]
)
def public(request):
    return NAMED.get(request.param) or getattr(tilemcast_agents, request.param)


def section(public, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", inspect.cleandoc(public.__doc__), re.M)
    return found[1] if found else ""


def test_the_first_line_is_a_whole_sentence(public):
    first, blank, *_ = inspect.cleandoc(public.__doc__).split("\n")
    assert first.endswith(".")
    assert blank == ""


def test_every_argument_or_field_is_explained_and_no_other(public):
    entries = section(public, "Args") + section(public, "Attributes")
    explained = re.findall(r"^    \**(\w+): \S", entries, re.M)
    takes_none = public in (*PROTOCOLS, tm.TraceWarning, tm.Scenario)  # `Scenario` has a page
    names = set() if takes_none else set(inspect.signature(public).parameters) - {"self"}
    assert sorted(explained) == sorted(names)


def test_a_function_says_what_it_returns(public):
    assert bool(section(public, "Returns")) == inspect.isfunction(public)


def test_the_example_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if public.__name__ == "sample":  # its class has the example
        public = getattr(tm, public.__qualname__.partition(".")[0])
    names = {"gym": gym, "np": np, "tm": tm, "Path": Path}
    example = section(public, "Example")
    names |= {n: getattr(tilemcast_agents, n) for n in tilemcast_agents.__all__ if n in example}
    test = doctest.DocTestParser().get_doctest(example, names, public.__qualname__, None, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted
    assert not failed


@pytest.mark.parametrize("kind", [*ENVS, tm.State, tm.ObservationLayout])
def test_every_attribute_says_what_it_is(kind):
    attributes = members(kind, lambda member: isinstance(member, property))
    assert attributes
    assert [one.fget.__name__ for one in attributes if not one.__doc__] == []


def test_the_fields_that_a_scenarios_help_names_exist():
    groups = tm.Scenario.__doc__.partition("They describe:")[2]
    assert set() < set(re.findall(r"`(\w+)`", groups)) <= set(tm.Scenario.model_fields)


@pytest.mark.parametrize("spec", TASKS.values(), ids=TASKS)
def test_help_on_a_made_env_gives_its_arguments(spec):
    for env in (gym.make(spec.env_id), gym.make_vec(spec.env_id, 2)):
        shown = pydoc.render_doc(env.unwrapped)
        assert "  action: " in shown
        assert "  channel_model: " in shown


COMPLETION = """
import rlcompleter, sys
import tilemcast_agents
names = dir(tilemcast_agents)
assert not {"numpy", "numba", "matplotlib", "torch"} & set(sys.modules)
completed = rlcompleter.Completer(vars()).attr_matches("tilemcast_agents.")
completed = {text.partition(".")[2].rstrip("()") for text in completed}
assert {"benchmark", "plot"} < completed == {name for name in names if name[0] != "_"}
"""


def test_tab_completion_shows_the_agents_names():
    run_python("-c", COMPLETION)
