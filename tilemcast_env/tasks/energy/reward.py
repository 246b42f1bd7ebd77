"""Energy's reward as a pure function, which NumPy, torch and JAX can all compute.

It is Lemma 1 (`physics/power.py`) in logarithms, so that no value or gradient overflows.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from tilemcast_env.envs.observation import ObservationLayout, features_by_name
from tilemcast_env.physics.power import MAX_ENERGY_J
from tilemcast_env.tasks.energy.env import EnergyEnv, EnergyVectorEnv
from tilemcast_env.tasks.features import EFFICIENCY_NATS, SNR_NATS, unsquashed

# Below these e^x - 1 is x, and above them no float holds the energy.
_LOG_EFFICIENCIES = (-40.0, 10.0)
_ROOM_FOR_GRADIENTS = 1e8


def reward_function(env: Any) -> Callable[[Any, Any], Any]:
    """The reward of an Energy env as a differentiable function. It uses no oracle.

    Args:
        env: an env of Energy with `action="viewer"`, single or from `gym.make_vec`, on a scenario
            or a suite. The reward is that of `env.unwrapped`.

    Returns:
        A function `reward(observations, actions)` of NumPy, torch or JAX arrays, whose leading axes
        broadcast. It returns the actions' kind of array. NumPy observations go with any actions.

    Example:
        >>> env = gym.make("TileMcast/Energy-v0", scenario="cell")
        >>> tm.reward_function(env)(env.reset(seed=0)[0], np.zeros((5, 8))).shape
        (5,)
    """
    core = getattr(env, "unwrapped", env)
    if not isinstance(core, EnergyEnv | EnergyVectorEnv):
        raise ValueError(f"expected an Energy env or its native vector env, not {core}")
    if core.action_mode != "viewer":
        raise ValueError("observations do not show the groups, so this needs action='viewer'")
    if (env.observation_space, env.action_space) != (core.observation_space, core.action_space):
        raise ValueError("a wrapper changes the observations or actions, so pass env.unwrapped")
    frame_s = None if core.has_default_reward else core.world.scenario.frame_s
    if frame_s and any(one.frame_s != frame_s for one in (core.suite or {}).values()):
        raise ValueError("the scenarios differ in frame_s, which is unseen: use reward='saving'")
    assert core.action_scale is not None
    return partial(_reward, core.observation_layout, core.action_scale, frame_s)


def _reward(
    layout: ObservationLayout, scale: float, frame_s: float | None, observations: Any, actions: Any
) -> Any:
    """The saving; or with a `frame_s`, minus the energy."""
    from array_api_compat import array_namespace, device, is_numpy_array

    if is_numpy_array(observations):
        observations = array_namespace(actions).asarray(observations, device=device(actions))
    xp = array_namespace(observations, actions)
    if (observations.shape[-1:], actions.shape[-1:]) != ((layout.size,), (layout.viewers,)):
        raise ValueError(
            f"observations and actions must end in axes of {layout.size} and {layout.viewers}, "
            f"but have the shapes {tuple(observations.shape)} and {tuple(actions.shape)}"
        )
    dtype = xp.result_type(observations.dtype, actions.dtype, xp.float32)
    observations, actions = xp.astype(observations, dtype), xp.astype(actions, dtype)
    seen = features_by_name(layout, observations)
    has_load = seen["load"] > 0
    log_loads = xp.log(xp.where(has_load, seen["load"], 1.0))

    def log_sum(logs: Any) -> Any:
        """Over the viewers that have a load."""
        logs = xp.where(has_load, logs, -math.inf)
        top = xp.max(logs, axis=-1)
        return top + xp.log(xp.sum(xp.exp(logs - top[..., None]), axis=-1))

    def log_energy(tilts: Any) -> Any:
        """In units of the frame's time, times the noise over the mean gain."""
        log_pace = tilts - log_sum(log_loads + tilts)[..., None]  # a share of time over its load
        log_x = EFFICIENCY_NATS * seen["efficiency"][..., None] - log_pace
        x = xp.exp(held := xp.clip(log_x, *_LOG_EFFICIENCIES))
        log_snr = x + xp.log(-xp.expm1(-x)) + (log_x - held)  # ln(e^x - 1)
        return log_sum(log_loads + log_pace + log_snr - unsquashed(seen["gain"]))

    spent = log_energy(scale * xp.clip(xp.where(has_load, actions, 0.0), -1.0, 1.0))
    most = math.log(min(float(xp.finfo(dtype).max) / _ROOM_FOR_GRADIENTS, MAX_ENERGY_J))
    if frame_s is None:
        return xp.expm1(xp.clip(log_energy(xp.zeros_like(log_loads)) - spent, max=most))
    return -xp.exp(xp.clip(spent + math.log(frame_s) - SNR_NATS * seen["snr"], max=most))
