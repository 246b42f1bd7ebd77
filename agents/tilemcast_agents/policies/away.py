"""Whether a scenario lies outside `generalist`'s training, and the command that adapts it there."""

import json
from typing import Any

from tilemcast_agents.files import command_text
from tilemcast_env import Scenario, load_scenario
from tilemcast_env.toolkit import BUILT_IN, World, unread_fields

TO_ADAPT = ". If it trails the references, adapt generalist to this scenario: "
VARIED_RANGES = {  # all else in that suite is as in cell
    "viewers": (2, 24),
    "bandwidth_hz": (5e6, 20e6),
    "rate_bps": (30e3, 200e3),
    "channel.radius_m": (30, 80),
    "channel.fading_time_s": (0.2, 2),
    "views.yaw_spread_deg": (30, 90),
    "view_delay_frames": (1, 10),
}


def is_outside_varied(task: str, world: World) -> bool:
    """Whether a field that the task reads, or a user's own model, lies outside that suite."""
    changes = _changes(world.scenario, "cell")
    inside = {k for k, (low, high) in VARIED_RANGES.items() if low <= changes.get(k, low) <= high}
    return bool(world.plugins or changes.keys() - inside - unread_fields(task))


def adapting_advice(task: str, world: World) -> str:
    """The end of a note: a command, or a call where the world has models that only Python takes."""
    if world.plugins:
        models = "".join(f", {keyword}={keyword}" for keyword in world.plugins)
        call = f'train("runs/mine", start_from="generalist", task="{task}", scenario='
        return f'{TO_ADAPT}{call}report["scenario"]{models})'
    base = min(BUILT_IN, key=lambda name: len(_changes(world.scenario, name)))
    words = ["--task", task, "--out", "runs/mine", "--scenario", base]
    for key, value in _changes(world.scenario, base).items():
        is_bare = isinstance(value, str) and not value[:1].isdigit()
        text = value if is_bare else json.dumps(value, ensure_ascii=False)
        words += [] if key in unread_fields(task) else ["--set", f"{key}={text}"]
    return f"{TO_ADAPT}tilemcast train --from generalist {command_text(*words)}"


def _changes(scenario: Scenario, base: str) -> dict[str, Any]:
    """The fields, as `--set` names them, that make this scenario of a built-in one."""
    was = _dotted(load_scenario(base, frames=scenario.frames)) | {"frames": Scenario().frames}
    return {key: value for key, value in _dotted(scenario).items() if value != was.get(key)}


def _dotted(scenario: Scenario) -> dict[str, Any]:
    fields = scenario.model_dump(mode="json")
    for table in [key for key, value in fields.items() if isinstance(value, dict)]:
        fields |= {f"{table}.{key}": value for key, value in fields.pop(table).items()}
    return fields
