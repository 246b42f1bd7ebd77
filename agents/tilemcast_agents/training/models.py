"""A Stable-Baselines3 model for a job, and the actor inside it."""

import math
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from torch import nn

from tilemcast_agents.seeds import first_training_seed
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training import set_policies
from tilemcast_agents.training.briefed_env import BriefedEnv
from tilemcast_agents.training.job import Job
from tilemcast_agents.training.rewards import ScaledReward
from tilemcast_agents.training.settings import OWN_SETTINGS
from tilemcast_agents.training.torch_networks import TorchNetwork, to_plain
from tilemcast_agents.training.twins import EpisodeTwins, RegroupedTwins, TwinBuffer, Twins
from tilemcast_agents.training.vec_env import SB3VecEnv

_FAMILIES: dict[str, tuple[Any, Any]] = {
    "ppo": (sb3.PPO, set_policies.SetPolicy),
    "a2c": (sb3.A2C, set_policies.SetPolicy),
    "sac": (sb3.SAC, set_policies.SetSacPolicy),
    "td3": (sb3.TD3, set_policies.SetTd3Policy),
    "dqn": (sb3.DQN, set_policies.SetDqnPolicy),
}
_SAMPLE_ENVS = 64


def make_model(job: Job, steps_done: int, env: VecEnv | None = None) -> BaseAlgorithm:
    """An untrained model for a job without stages. It learns in `env`, or else in the job's own."""
    algorithm, policy = _FAMILIES[job.algo.removeprefix("stock-")]
    settings = job.settings
    if settings.get("anneal") and "learning_rate" not in settings:
        raise ValueError("the setting anneal needs the setting learning_rate")
    arguments = {name: value for name, value in settings.items() if name not in OWN_SETTINGS}
    first_seed = first_training_seed(job.seed, steps_done)
    env = _with_shaped_rewards(env or _plain_env(job), settings)

    policy_kwargs = {}
    layout = env.get_attr("observation_layout", 0)[0]
    if settings.get("briefed"):
        env = BriefedEnv(env, PROFILES[job.setup.task].architecture.briefing_type)
        layout, policy = env.briefing.layout, set_policies.BriefedPolicy
    if "hidden" in settings:
        scenarios = [world.scenario for world in job.worlds]
        policy_kwargs = {"layout": layout, "hidden": settings["hidden"], "scenarios": scenarios}
    if "log_std" in settings and algorithm is sb3.TD3:
        architecture = PROFILES[job.setup.task].architecture(layout, env.action_space, 0)
        starts, places = architecture.log_stds(settings["log_std"])
        spread = np.array([math.exp(starts[place]) for place in places])
        arguments["action_noise"] = NormalActionNoise(np.zeros_like(spread), spread)
    elif "log_std" in settings and isinstance(env.action_space, Box):
        policy_kwargs["log_std_init"] = settings["log_std"]
    if settings.get("twin_advantages"):
        arguments["rollout_buffer_class"] = TwinBuffer
        arguments["rollout_buffer_kwargs"] = {"twins": settings["twins"]}
    # The rate is 0 for the last rollout, so a run of only one is not annealed.
    if settings.get("anneal") and job.model_steps > env.num_envs * settings.get("n_steps", 1):
        arguments["learning_rate"] = lambda left: max(left, 0) * settings["learning_rate"]

    model: BaseAlgorithm = algorithm(
        policy if "hidden" in settings else "MlpPolicy",
        env,
        policy_kwargs=policy_kwargs,
        seed=first_seed % 2**32,
        device="cpu",
        **arguments,
    )
    env.seed(first_seed)  # in place of the small seed that the algorithm gave it
    if "hidden" in settings:
        _spare_work(model)
    if temperature := settings.get("temperature"):
        if not (isinstance(model, sb3.PPO | sb3.A2C) and isinstance(env.action_space, Discrete)):
            raise ValueError("the setting temperature needs ppo or a2c, and a choice of one level")
        model.policy.action_dist = set_policies.Tempered(int(env.action_space.n), temperature)
    networks = [module for module in model.policy.modules() if isinstance(module, TorchNetwork)]
    if any(module.network.constants() for module in networks):
        envs = job.vector(-(-_SAMPLE_ENVS // len(job.worlds)) * len(job.worlds))
        sample = torch.tensor(envs.reset(seed=first_seed)[0])
        for module in networks:
            module.fit_constants(sample[:, -len(layout.frame_features) :].mean(dim=0).numpy())
    return model


def _spare_work(model: Any) -> None:
    """Skip an unused critic and fuse Adam, since networks this small spend their time on calls."""
    if getattr(model, "vf_coef", None) == 0:  # the critic would never learn
        networks = model.policy.mlp_extractor
        networks.value_net = set_policies.IdleCritic(*networks.value_net)
    for part in model.policy.modules():
        if isinstance(optimizer := getattr(part, "optimizer", None), torch.optim.Adam):
            for group in optimizer.param_groups:
                group["fused"] = True


def _plain_env(job: Job) -> VecEnv:
    if job.suite and job.settings.get("envs", 1) == 1:  # each episode draws its scenario
        return DummyVecEnv([job.single])
    return SB3VecEnv(job.training_envs(), has_infos=False)


def _with_shaped_rewards(env: VecEnv, settings: dict[str, Any]) -> VecEnv:
    """The env inside the wrappers that scale its rewards and compare them between twins."""
    twins, scale = settings.get("twins", 1), settings.get("reward_scale", 1.0)
    env = ScaledReward(env, scale, settings.get("log_reward", False))
    if twins == 1:
        return env
    if settings.get("twin_advantages"):
        return RegroupedTwins(env, twins)
    if "worst_regret" in settings:
        return EpisodeTwins(env, twins, settings["worst_regret"] * scale)
    return Twins(env, twins)


def actor_of(model: Any) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    """The layers and arrays that map observations to mean actions, logits or Q-values."""
    return to_plain(*actor_copies(model)[0])


def actor_copies(model: Any) -> list[list[nn.Module]]:
    """The modules of the actor, and then those of its target network if it has one."""
    if isinstance(model, sb3.DQN):
        return [[model.q_net.q_net], [model.q_net_target.q_net]]
    if isinstance(model, sb3.SAC):
        return [[model.actor.latent_pi, model.actor.mu, nn.Tanh()]]
    if isinstance(model, sb3.TD3):
        return [[model.actor.mu], [model.actor_target.mu]]
    return [[model.policy.mlp_extractor.policy_net, model.policy.action_net]]
