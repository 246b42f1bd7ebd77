"""The arguments that all envs share, written once and added to each class's docstring."""

import inspect

_OF_ALL = """\
    scenario: the system's parameters, as anything that `load_scenario` takes, such as `cell`.
    suite: in place of a scenario, many of them, as anything that `load_suite` takes.
    max_viewers: to how many viewers a suite's spaces are padded; by default its most.
    by_viewer: add each viewer's rate, energy, time and power to `info`, as `viewer_rate_bps` etc.
    view_model: your own `ViewModel` of where viewers look.
    channel_model: your own `ChannelModel`.
    render_mode: `rgb_array` or `ansi`; for a single env also `human`.
    **fields: fields of the `Scenario` to replace, such as `viewers` or `head_traces`."""
_OF_VECTOR_ENVS = """\
    num_envs: how many sub-envs, which one call steps together.
    suite_block: each scenario of a suite gets neighbouring sub-envs, in multiples of this.
    autoreset_mode: Gymnasium's `NextStep`, `SameStep` or `Disabled`."""


def complete_docstrings(env_id: str, single: type, vector: type) -> None:
    """Add to the task's own arguments, which its single env gives, those that all envs share."""
    if single.__doc__ is None:  # under python -OO
        return
    start, _, example = inspect.cleandoc(single.__doc__).partition("\n\nExample:")
    single.__doc__ = f"{start}\n{_OF_ALL}\n\nExample:{example}"
    own = start.partition("Args:\n")[2]
    vector.__doc__ = (
        f"{vector.__doc__}\n\nArgs:\n{_OF_VECTOR_ENVS}\n{own}\n{_OF_ALL}\n\n"
        f'Example:\n    >>> envs = gym.make_vec("{env_id}", num_envs=64, scenario="cell")'
    )
