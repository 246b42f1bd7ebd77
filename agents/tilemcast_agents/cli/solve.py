"""`tilemcast solve`: the optimal schedule of one frame."""

import warnings
from typing import Annotated, Any, Literal

import typer

import tilemcast_env as tm
from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import show
from tilemcast_agents.files import json_text
from tilemcast_agents.playing.setup import run_named_by
from tilemcast_agents.reporting.text import in_columns

_Scheme = Literal["optimal", "unicast", "equal_per_tile", "equal_per_group"]
_READ_FIELDS = {"viewers", "frame_s", "bandwidth_hz", "noise_w", "columns", "rows", "viewport"}
_READ_FIELDS |= {"yaw_directions", "pitch_directions", "fov_width_deg", "fov_height_deg"}
_READ_FIELDS |= {"margin_deg", "tile_sizes", "noise_dbm_per_hz"}


def _list_option(help: str, *names: str) -> Any:
    return typer.Option(*names, metavar="A,B,...", help=help)


def solve(
    yaw: Annotated[list[str], _list_option("Each viewer's yaw in degrees.", "--yaw-deg", "--yaw")],
    pitch: Annotated[
        list[str], _list_option("Each viewer's pitch in degrees.", "--pitch-deg", "--pitch")
    ],
    gains: Annotated[list[str], _list_option("Each viewer's channel power gain: linear, not dB.")],
    scenario: options.Scenario = "cell",
    scheme: Annotated[_Scheme, typer.Option(help="How TDMA time is divided.")] = "optimal",
    max_rate: Annotated[
        bool,
        typer.Option(
            "--max-rate", help="Use the highest rate at which no frame exceeds energy_limit_j."
        ),
    ] = False,
    levels: Annotated[
        bool, typer.Option("--levels", help="Find each viewer's best rate within energy_limit_j.")
    ] = False,
    changes: options.Changes = None,
    as_json: options.AsJson = False,
) -> None:
    """Solve one frame: its multicast groups, times, powers and energy; or its quality levels.

    Example: tilemcast solve --scenario paper --yaw 75,-25 --pitch 45,45 --gains 1.5e-6,5e-7
    """
    frame = [_numbers(*pair) for pair in (("--yaw", yaw), ("--pitch", pitch), ("--gains", gains))]
    if levels and (max_rate or scheme != "optimal"):
        raise ValueError(
            "--levels chooses rates and times itself: leave out --max-rate and --scheme"
        )
    read = {"energy_limit_j", "channel"} if max_rate else {"rate_bps"}
    read = {"energy_limit_j", "ladder_bps", "utility", "outage_penalty"} if levels else read
    settings = _settings(scenario, options.parsed_changes(changes), len(frame[0]), read)
    if levels:
        return _show_levels(tm.solve_levels(settings, *frame), settings, as_json)
    rate_bps = tm.max_rate(settings, scheme=scheme) if max_rate else settings.rate_bps
    schedule = tm.solve_frame(settings, *frame, scheme=scheme, rate_bps=rate_bps)
    sent = zip(schedule.groups, schedule.time_s.tolist(), schedule.power_w.tolist(), strict=True)
    if as_json:
        groups = [
            {"viewers": group.viewers, "tiles": len(group.tiles), "time_s": t, "power_w": p}
            for group, t, p in sent
        ]
        answer = {"scheme": scheme, "rate_bps": rate_bps, "energy_j": schedule.energy_j}
        print(json_text(answer | {"groups": groups}), end="")
        return
    rows = (
        [", ".join(map(str, group.viewers)), str(len(group.tiles)), f"{t:.6g}", f"{p:.6g}"]
        for group, t, p in sent
    )
    show(in_columns(["viewers", "tiles", "time (s)", "power (W)"], *rows))
    setting = f"{scheme}, {rate_bps:,.0f} bit/s a tile, {scenario}"
    show(f"\nEnergy: {schedule.energy_j:.6g} J ({setting})")


def _settings(scenario: str, fields: dict[str, Any], viewers: int, read: set[str]) -> tm.Scenario:
    """The scenario to solve, with a warning for each changed field that plays no part.

    `read` are the fields that count, beside those that always do.
    """
    if fields.get("viewers", viewers) != viewers:
        warnings.warn(f"--set viewers is overruled by the {viewers} angles given", stacklevel=1)
    run = run_named_by(scenario)
    settings = tm.load_scenario(run.scenario if run else scenario, **fields | {"viewers": viewers})
    for field in sorted(set(fields) - read - _READ_FIELDS):
        if not ("channel" in read and field.startswith("channel_")):
            warnings.warn(f"--set {field} changes nothing here", stacklevel=1)
    return settings


def _show_levels(best: tm.LevelPlan, settings: tm.Scenario, as_json: bool) -> None:
    levels = best.levels.tolist()
    if as_json:
        print(json_text(vars(best) | {"levels": levels}), end="")
        return
    rates = [*(f"{rate_bps:,.0f}" for rate_bps in settings.ladder_bps), "not served"]
    rows = ([str(viewer), str(level), rates[level]] for viewer, level in enumerate(levels))
    show(in_columns(["viewer", "level", "rate (bit/s)"], *rows))
    proof = "the optimum" if best.exact else f"the optimum is at most {best.upper_bound:.6g}"
    show(f"\nReturn: {best.reward:.6g} ({proof}), for {best.energy_j:.6g} J")


def _numbers(flag: str, texts: list[str]) -> list[float]:
    try:
        return [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise ValueError(
            f"{flag} takes numbers with commas between, not {' '.join(texts)!r}"
        ) from None
