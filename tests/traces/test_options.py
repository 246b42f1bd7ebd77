"""The table of trace options agrees with the readers and the scenario, which name them too."""

import inspect

import pytest

from tilemcast_env import Scenario
from tilemcast_env.traces import TRACE_OPTIONS, read_channel_traces, read_head_traces


@pytest.mark.parametrize(
    ("kind", "read"), [("head", read_head_traces), ("channel", read_channel_traces)]
)
def test_each_option_is_a_keyword_of_its_reader_and_a_field_of_the_scenario(kind, read):
    options = [option for option in TRACE_OPTIONS if kind in option.kinds]
    keywords = set(inspect.signature(read).parameters) - {"path", "frame_s"}
    assert keywords == {option.keyword for option in options}
    assert {option.setting.format(kind=kind) for option in options} <= set(Scenario.model_fields)
