"""What is scored is what the user gave: every shape of policy, under every common wrapper.

The right answer is a plain loop over the same seeds, with the true measure read from a spy that
lies directly on the env.
"""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from support import BUDGET, ENERGY, ENV_IDS, close, needs_agents
from tilemcast_agents import benchmark, load_policy
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import make_world

EPISODES = 3
SEEDS = evaluation_seeds(0, EPISODES)
WORLD = make_world("cell", viewers=3, frames=10, segment_frames=2, energy_budget_j=0.1)


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)


class Spy(gym.Wrapper):
    """Keeps each episode's measure. As a user's own wrapper, it changes nothing."""

    def __init__(self, env):
        super().__init__(env)
        self.episodes = []

    def reset(self, **arguments):
        self.episodes.append(0.0)
        return self.env.reset(**arguments)

    def step(self, action):
        step = self.env.step(action)
        is_energy = PROFILES[self.unwrapped.task_name].measure.key == "energy_j"
        frames = self.unwrapped.scenario.frames
        self.episodes[-1] += step[4]["energy_j"] / frames if is_energy else step[1]
        return step


class EveryOtherStep(gym.Wrapper):
    def step(self, action):
        step = self.env.step(action)
        return step if step[2] or step[3] else self.env.step(action)


def rescaled(env):
    if isinstance(env.action_space, gym.spaces.Box):
        return wrappers.RescaleAction(env, 0, 1)
    return wrappers.TransformAction(env, lambda level: 5 - level, env.action_space)


WRAPPERS = {
    "none": lambda env: env,
    "RecordEpisodeStatistics": wrappers.RecordEpisodeStatistics,
    "RescaleAction": rescaled,
    "TransformObservation": lambda env: wrappers.TransformObservation(
        env, lambda o: 0.5 * o, env.observation_space
    ),
    "NormalizeObservation": wrappers.NormalizeObservation,
    "FrameStackObservation": partial(wrappers.FrameStackObservation, stack_size=2),
    "TransformReward": lambda env: wrappers.TransformReward(env, lambda r: -r),
    "Autoreset": wrappers.Autoreset,
    "EveryOtherStep": EveryOtherStep,
}


def made(env_id, **options):
    return gym.make(env_id, scenario=WORLD, **options)


def plain_loop(env, episode_policy):
    """`episode_policy()` gives the function that plays one episode."""
    measures = []
    for seed in SEEDS:
        observation, _ = env.reset(seed=seed)
        act, terminated, truncated = episode_policy(), False, False
        while not (terminated or truncated):
            observation, _, terminated, truncated, _ = env.step(act(observation))
        measures.append(env.get_wrapper_attr("episodes")[-1])
    return measures


def scored(policy, **options):
    return benchmark({"m": policy}, episodes=EPISODES, **options)["policies"]["m"]["by_episode"]


def action_from(number, space):
    if isinstance(space, gym.spaces.Discrete):
        return int(1000 * abs(number)) % space.n
    wave = np.sin(1000 * number + np.arange(space.shape[0]))
    return (space.low + (space.high - space.low) * (0.5 + 0.2 * wave)).astype(np.float32)


class Agent:
    """Its actions depend on all that it has seen since its reset."""

    def __init__(self, env):
        self.space, self.memory = env.action_space, 0.0

    def reset(self):
        self.memory = 0.0

    def act(self, observation, weight=1):
        self.memory += weight * float(np.sum(observation))
        return action_from(self.memory, self.space)


class CallableAgent(Agent):
    __call__ = Agent.act


def function(env):
    space = env.action_space
    return lambda observation: action_from(float(np.sum(observation)), space)


def closure(env):
    return lambda _: action_from(np.log(env.unwrapped.state.gains).sum(), env.action_space)


def marked_batched(one):
    def many(observations):
        return np.array([one(observation) for observation in observations])

    many.batched = True
    return many


# For each shape: what the benchmark gets, and what plays one episode of the plain loop.
SHAPES = {
    "function": (function, function),
    "closure": (closure, closure),
    "object": (CallableAgent, CallableAgent),
    "bound method": (lambda env: Agent(env).act, CallableAgent),
    "partial": (lambda env: partial(Agent(env).act, weight=1), CallableAgent),
    "batched": (lambda env: marked_batched(function(env)), function),
    "batched closure": (lambda env: marked_batched(closure(env)), closure),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_shape_of_policy_scores_as_in_a_plain_loop(env_id, wrapper):
    env = WRAPPERS[wrapper](made(env_id))
    policies = {shape: given(env) for shape, (given, _) in SHAPES.items()}
    rows = benchmark(policies, scenario=env, episodes=EPISODES)["policies"]
    for shape, (_, looped) in SHAPES.items():
        twin = WRAPPERS[wrapper](Spy(made(env_id)))
        close(rows[shape]["by_episode"], plain_loop(twin, partial(looped, twin)))


def models_for(env):
    """Untrained, with weights far enough from zero that actions depend on observations."""
    import sb3_contrib
    import stable_baselines3 as sb3
    import torch

    is_box = isinstance(env.action_space, gym.spaces.Box)
    models = [
        kind("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, seed=0)
        for kind in (sb3.PPO, sb3.A2C)
    ]
    for kind in (sb3.SAC, sb3.TD3) if is_box else (sb3.DQN,):
        models.append(
            kind("MlpPolicy", env, buffer_size=8, policy_kwargs={"net_arch": [8]}, seed=0)
        )
    memory = {"net_arch": [8], "lstm_hidden_size": 8}
    models.append(sb3_contrib.RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=memory, seed=0))
    if env.has_wrapper_attr("action_masks"):
        models.append(sb3_contrib.MaskablePPO("MlpPolicy", env, seed=0))
    with torch.no_grad():
        for parameter in (p for model in models for p in model.policy.parameters()):
            parameter += (0.15 if is_box else 1.0) * torch.randn_like(parameter)
    return {type(model).__name__: model for model in models}


def predicting(model, prepare=lambda observation: observation, env=None):
    state = None

    def act(observation):
        nonlocal state
        is_masked = type(model).__name__ == "MaskablePPO"
        masks = {"action_masks": env.unwrapped.action_masks()} if is_masked else {}
        action, state = model.predict(prepare(observation), state, deterministic=True, **masks)
        return action

    return act


@needs_agents
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_kind_of_model_scores_as_in_a_plain_loop_or_is_refused(env_id, wrapper):
    env = WRAPPERS[wrapper](made(env_id))
    models = models_for(env)
    rows = benchmark(models, scenario=env, episodes=EPISODES)["policies"]
    for name, model in models.items():
        twin = WRAPPERS[wrapper](Spy(made(env_id)))
        close(
            rows[name]["by_episode"], plain_loop(twin, partial(predicting, model, env=twin)), 1e-4
        )

    without_its_env = partial(scored, models["PPO"], scenario=made(env_id))
    if wrapper in ("none", "RecordEpisodeStatistics", "TransformReward", "Autoreset"):
        close(without_its_env(), rows["PPO"]["by_episode"], 1e-4)
    else:
        with pytest.raises(ValueError, match=f"trained under {type(env).__name__}"):
            without_its_env()


@needs_agents
@pytest.mark.parametrize("container", ["native", "dummy"])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_model_brings_its_normalisation(env_id, container, tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from tilemcast_agents import make_sb3_vec_env

    native = make_sb3_vec_env(env_id, 2, scenario=WORLD)
    envs = VecNormalize(
        native if container == "native" else DummyVecEnv([lambda: made(env_id)] * 2)
    )
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=2, learning_rate=0.01, seed=0).learn(64)
    right = plain_loop(Spy(made(env_id)), partial(predicting, model, envs.normalize_obs))
    assert right != plain_loop(Spy(made(env_id)), partial(predicting, model))
    before = envs.obs_rms.mean.copy()
    close(scored(model, scenario=made(env_id)), right, 1e-4)
    close(scored(model, scenario=envs), right, 1e-4)
    close(scored(lambda o: model.predict(o, deterministic=True)[0], scenario=envs), right, 1e-4)
    assert envs.training
    np.testing.assert_array_equal(envs.obs_rms.mean, before)

    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    close(scored(loaded, scenario=envs), right, 1e-4)
    with pytest.raises(ValueError, match="trained on changed observations"):
        scored(loaded, scenario=made(env_id))
    with pytest.warns(UserWarning, match="other statistics than the model's"):
        scored(model, scenario=VecNormalize(native))


@needs_agents
@pytest.mark.parametrize(
    ("env_id", "actions"), [(ENERGY, {"action_scale": 3}), (BUDGET, {"action": "joint"})]
)
def test_a_model_brings_its_action_mode_and_scale(env_id, actions):
    env = made(env_id, **actions)
    model, task = models_for(env)["PPO"], env.unwrapped.task_name
    right = plain_loop(Spy(env), partial(predicting, model))
    close(scored(model, task=task, scenario=WORLD.scenario), right, 1e-4)
    with pytest.raises(ValueError, match=r"trained with action=.* and would play with"):
        scored(model, scenario=made(env_id))
    with pytest.raises(ValueError, match=f"trained for the task '{task}'"):
        scored(model, task="quality")


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_vector_env_is_played_with_its_wrappers(env_id, kind, mode):
    options = {"autoreset_mode": mode}
    options = {"vector_kwargs": options} if kind == "sync" else options
    envs = gym.make_vec(env_id, 2, vectorization_mode=kind, scenario=WORLD, **options)
    halved = Halved(envs)
    twin = WRAPPERS["TransformObservation"](Spy(made(env_id)))
    close(
        scored(marked_batched(function(twin)), scenario=halved),
        plain_loop(twin, partial(function, twin)),
    )
    close(
        scored(CallableAgent(twin), scenario=halved), plain_loop(twin, partial(CallableAgent, twin))
    )


class Halved(gym.vector.VectorWrapper):
    def reset(self, **arguments):
        observations, infos = self.env.reset(**arguments)
        return 0.5 * observations, infos

    def step(self, actions):
        observations, *rest = self.env.step(actions)
        return 0.5 * observations, *rest


@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=2)])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_readmes_scheduler_scores_1_or_is_refused(env_id, make):
    env = make(env_id, scenario=WORLD)
    mine = {"m": lambda _: env.unwrapped.oracle_action()}
    rows = benchmark(mine, scenario=env, episodes=EPISODES)["policies"]
    close(rows["m"]["by_episode"], rows["oracle"]["by_episode"], 1e-5)
    task = env.unwrapped.task_name
    for elsewhere in ({"scenario": WORLD.scenario, "task": task}, {"scenario": env, "viewers": 2}):
        with pytest.raises(ValueError, match="reads an env that is not the one being played"):
            benchmark(mine, episodes=EPISODES, **elsewhere)


def test_a_policy_may_plan_in_an_env_of_its_own():
    env, own = made(ENERGY), made(ENERGY).unwrapped

    def planner(_):
        state = env.unwrapped.state
        own.reset(options={key: getattr(state, key) for key in ("yaw_deg", "pitch_deg", "gains")})
        return own.oracle_action()

    report = benchmark({"m": planner}, scenario=env, episodes=EPISODES)
    close(report["policies"]["m"]["score"], 1, 1e-6)


def test_an_override_beside_an_env_is_honoured_or_refused():
    policy = function(made(BUDGET))
    longer = Spy(gym.make(BUDGET, scenario=WORLD, frames=14))
    for wrapper in (Spy, WRAPPERS["TransformReward"]):
        measures = scored(policy, scenario=wrapper(made(BUDGET)), frames=14)
        close(measures, plain_loop(longer, lambda: policy))
    with pytest.raises(ValueError, match="actions are changed by TransformAction, so your policy"):
        scored(policy, scenario=rescaled(made(BUDGET)), frames=14)


class OwnSeed(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=7)


class OwnGains(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"gains": [1e-9] * 3})


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (partial(wrappers.TimeLimit, max_episode_steps=4), "before its episode was over"),
        (OwnSeed, "changes the seed or the options"),
        (OwnGains, "changes the seed or the options"),
    ],
)
def test_a_wrapper_that_plays_other_episodes_is_refused(wrapper, message):
    env = wrapper(made(ENERGY))
    with pytest.raises(ValueError, match=message):
        scored(function(env), scenario=env)


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", ["oracle", "pretrained"])
def test_a_loaded_policy_plays_right_or_is_refused(name, wrapper):
    env = WRAPPERS[wrapper](Spy(made(ENERGY)))
    refused = {"RescaleAction": "actions", "EveryOtherStep": "actions"}
    if name == "pretrained":
        refused |= {key: "observations" for key in WRAPPERS if key.endswith("Observation")}
    if wrapper in refused:
        with pytest.raises(
            ValueError, match=f"{refused[wrapper]} are changed by {type(env).__name__}"
        ):
            load_policy(name, env)
        assert "played a plain copy" in benchmark([name], scenario=env, episodes=1)["notes"][-1]
        return
    policy = load_policy(name, env)
    assert env.get_wrapper_attr("episodes") == []
    close(plain_loop(env, lambda: policy), scored(name, scenario=WORLD.scenario), 1e-5)


@pytest.mark.parametrize("name", ["oracle", "pretrained", "first_order"])
def test_a_loaded_policy_brings_its_action_scale_to_the_benchmark(name):
    policy = load_policy(name, made(ENERGY, action_scale=3))
    close(scored(policy, scenario=WORLD.scenario), scored(name, scenario=WORLD.scenario), 1e-5)
    with pytest.raises(ValueError, match=r"loaded for energy with .*action_scale=3"):
        scored(lambda observation: policy(observation), scenario=WORLD.scenario)
