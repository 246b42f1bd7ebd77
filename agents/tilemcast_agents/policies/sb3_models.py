"""A Stable-Baselines3 model as a policy, with all that it was trained under.

Its action space holds a record of its task, actions and scenarios. Its wrappers are known only if
it still holds the env in which it learned. What is not known is assumed, and a note says so.
"""

import inspect
import json
import warnings
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

from gymnasium import spaces

from tilemcast_agents.playing import layers
from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.trial import ACTIONS, MASKS, OBSERVATIONS
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.own import env_to_play
from tilemcast_agents.policies.provenance import Provenance
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.policies.trained import must_have_task
from tilemcast_env import ObservationLayout

_PASS_THE_ENV = "Pass an env with the wrappers and settings of its training as scenario="
_SETTINGS = (
    "learning_rate",
    "gamma",
    "gae_lambda",
    "n_steps",
    "n_epochs",
    "batch_size",
    "ent_coef",
)


def model_spec(name: str, model: Any, setup: Setup, given: UserEnv | None) -> PolicySpec:
    """The `PolicySpec` of a model, in an env like the one in which it learned."""
    held, masks = held_env(model), [MASKS] if _takes_masks(model) else []
    setup = _with_trained_actions(setup, model, held)
    provenance = _provenance(name, model, setup.task, held)
    needs_wrappers = held and held.changed_around(setup) & {OBSERVATIONS, ACTIONS, *masks}
    if held is not None and needs_wrappers and given is None:
        given = held.around(setup)
    else:
        given = env_to_play(setup, given, *masks)
    if held is not None and needs_wrappers:
        _must_have_the_wrappers_of(held, given)
    normaliser = _normaliser_to_apply(model, held, given)
    # Loading a model, or giving it an env, leaves it with a space of its own and no last step.
    has_learned_there = (
        held is not None
        and model.action_space is model.env.action_space
        and _last_observations(model) is not None
    )
    if not has_learned_there and normaliser is None:
        _must_have_seen_plain_observations(model, given)
    env = given.driver if given else Driver(setup.single())
    actor = _for_crowd_of(env, model) if _layout_of(model) else model
    is_same_shape = _shape(actor.observation_space) == _shape(env.observation_space)
    if not (is_same_shape or _layout_of(model)):
        _must_have_its_viewers(provenance, setup)
    _must_fit(actor, env, held is not None)
    notes = [] if has_learned_there else [_assumptions(name, setup, given, normaliser)]
    return PolicySpec(
        setup,
        partial(_Predicting, actor, normaliser),
        user_env=None if given is None or given.is_bare else given,
        notes=tuple(notes),
        provenance=provenance,
    )


def _provenance(name: str, model: Any, task: str, held: UserEnv | None) -> Provenance:
    """How a model was trained: from the env in which it last learned, or else from its record."""
    if held is not None and _last_observations(model) is not None:
        worlds = list((held.core.worlds or {"": held.core.world}).values())
        found = Provenance.of_worlds(name, task, worlds, held.core.suite is not None)
    else:
        record = getattr(model.action_space, "tilemcast", {})
        scenarios = [json.loads(text) for text in record.get("scenarios", ())]
        is_suite = record.get("max_viewers") is not None
        found = Provenance(name, task, scenarios, is_suite, record.get("plugins", {}))
    settings = {key: getattr(model, key, None) for key in _SETTINGS}
    # A schedule is a function, and no two of those are equal.
    settings = {key: value for key, value in settings.items() if not callable(value)}
    settings["algo"] = type(model).__name__
    seed, steps = getattr(model, "seed", None), getattr(model, "num_timesteps", None)
    return replace(found, seed=seed, steps=steps, settings=settings)


def _must_have_its_viewers(provenance: Provenance, setup: Setup) -> None:
    """Refuse a model of fixed shape in a scenario with another number of viewers."""
    now = setup.world.scenario.viewers
    was = max((fields["viewers"] for fields in provenance.scenarios), default=now)
    if not provenance.is_suite and was != now:
        raise ValueError(
            f"{provenance.name} has a network of fixed shape for {was} viewers, and the scenario "
            f"has {now}. Train it with SetPolicy, which serves any number; or use a sweep, which "
            "trains a model for each"
        )


class _Predicting:
    """A model as a deterministic policy. It keeps a recurrent model's state through an episode."""

    batched = True

    def __init__(self, model: Any, normaliser: Any, env: layers.AnyEnv) -> None:
        self._model, self._normaliser, self._state = model, normaliser, None
        self._masked_env = env if _takes_masks(model) else None

    def reset(self) -> None:
        self._state = None

    def __call__(self, observation: Any) -> Any:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        options = {}
        if self._masked_env is not None:
            options["action_masks"] = layers.action_masks(self._masked_env)
        action, self._state = self._model.predict(
            observation, self._state, deterministic=True, **options
        )
        return action


def _layout_of(model: Any) -> ObservationLayout | None:
    """The layout of a model with `SetPolicy`, which serves any number of viewers; or else None."""
    layout = getattr(model, "policy_kwargs", {}).get("layout")
    return layout if isinstance(layout, ObservationLayout) else None


def _for_crowd_of(env: Driver, model: Any) -> Any:
    """The model; or where only the viewers differ, its weights in a `SetPolicy` for this env."""
    import torch

    layout, trained = env.cores[0].observation_layout, _layout_of(model)
    if not trained or layout == trained or replace(layout, viewers=trained.viewers) != trained:
        return model
    options = model.policy_kwargs | {"layout": layout}
    with torch.random.fork_rng([]):  # new weights are drawn, which must not move a user's seed
        policy = type(model.policy)(
            env.observation_space, env.action_space, model.lr_schedule, **options
        )
    policy.load_state_dict(model.policy.state_dict())
    return policy


def _takes_masks(model: Any) -> bool:
    return "action_masks" in inspect.signature(model.predict).parameters


def _last_observations(model: Any) -> Any:
    """The last observations of a model's training, or None.

    Should the library move this private name, every model gets the note of assumptions.
    """
    return getattr(model, "_last_obs", None)


def held_env(model: Any) -> UserEnv | None:
    """The env that a model holds. None if it has none, or if its envs are remote or differ."""
    try:
        return None if getattr(model, "env", None) is None else UserEnv(model.env)
    except ValueError:
        return None


def _with_trained_actions(setup: Setup, model: Any, held: UserEnv | None) -> Setup:
    """The setup with the action mode and scale of the model's training.

    They come from its own record; or from its env, if it has none or has gone on learning there.
    """
    record = getattr(model.action_space, "tilemcast", None)
    if held is not None and (record is None or _last_observations(model) is not None):
        record = vars(Driver(held.core).action_space)["tilemcast"]
    if record is None:
        return setup
    task, action, scale = record["task"], record["action"], record["action_scale"]
    must_have_task("the model", task, setup)
    max_viewers = record["max_viewers"]
    if max_viewers is not None and _layout_of(model):
        max_viewers = max(setup.max_viewers or max_viewers, setup.world.scenario.viewers)
    trained = replace(setup, action=action, action_scale=scale, max_viewers=max_viewers)
    if setup.action not in (None, action) or setup.action_scale not in (None, scale):
        raise ValueError(
            f"the model was trained with {trained.actions_text()}, and would play with "
            f"{setup.explicit().actions_text()}. Give the env or the call the model's settings; "
            "or if it has since learned in this env, set model.action_space = env.action_space"
        )
    return trained


def _must_have_the_wrappers_of(trained: UserEnv, given: UserEnv | None) -> None:
    present = [name.removeprefix("Vector") for name in given.wrapper_names] if given else []
    missing = [name for name in trained.wrapper_names if name.removeprefix("Vector") not in present]
    if missing:
        raise ValueError(f"the model was trained under {', '.join(missing)}. {_PASS_THE_ENV}")


def _normaliser_to_apply(model: Any, held: UserEnv | None, given: UserEnv | None) -> Any:
    """The model's own `VecNormalize`, unless the env has one."""
    own = None if getattr(model, "env", None) is None else model.get_vec_normalize_env()
    if own is None or not own.norm_obs:
        return None
    theirs = given.normaliser if given else None
    if theirs is not None and theirs.norm_obs:
        if _means(own) != _means(theirs):
            warnings.warn(
                "the env's VecNormalize has other statistics than the model's, and the env's are "
                "used. Call sync_envs_normalization, or pass an env without VecNormalize",
                stacklevel=2,
            )
        return None
    above = takewhile(lambda layer: layer is not own, layers.all_layers(model.env))
    later = [type(layer).__name__ for layer in above if not layers.is_recorder(layer)]
    if later and (held is None or OBSERVATIONS in held.trial.changed):
        raise ValueError(
            f"the model was trained with VecNormalize inside {later[-1]}. {_PASS_THE_ENV}"
        )
    return own


def _means(normaliser: Any) -> list[Any]:
    statistics = normaliser.obs_rms
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return [part.mean.tolist() for part in parts]


def _must_have_seen_plain_observations(model: Any, given: UserEnv | None) -> None:
    """Refuse a model whose last observations lie outside their space, as normalised ones do."""
    last, space = _last_observations(model), model.observation_space
    if last is None or not isinstance(space, spaces.Box):
        return
    is_outside = ((last < space.low) | (last > space.high)).any()
    if is_outside and not (given and given.changes(OBSERVATIONS)):
        raise ValueError(
            "the model was trained on changed observations, as under VecNormalize, and does not "
            f"hold that env. {_PASS_THE_ENV}"
        )


def _must_fit(model: Any, env: Driver, may_differ_in_bounds: bool) -> None:
    if model.action_space != env.action_space:
        raise ValueError(
            f"the model acts in {model.action_space}, and the env in {env.action_space}. "
            + _PASS_THE_ENV
        )
    ours, theirs = _shape(model.observation_space), _shape(env.observation_space)
    if model.observation_space != env.observation_space and not (
        may_differ_in_bounds and ours == theirs
    ):
        raise ValueError(
            f"the model's observations, of shape {ours}, have another space than the env's, of "
            f"shape {theirs}. {_PASS_THE_ENV}"
        )


def _shape(space: "spaces.Space[Any]") -> object:
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def _assumptions(name: str, setup: Setup, given: UserEnv | None, normaliser: Any) -> str:
    """The note that says what was assumed of a model whose training env is unknown."""
    wrappers = ", ".join(given.wrapper_names) if given else ""
    is_normalised = normaliser is not None or (given and given.normaliser)
    return (
        f"the benchmark cannot see the env in which {name} learned. It assumed "
        f"{setup.explicit().actions_text()}, {'' if is_normalised else 'no '}VecNormalize, and "
        f"{f'no other wrapper than {wrappers}' if wrappers else 'no other wrapper'}. If the "
        "training differed, the score is wrong: pass an env as it was then as scenario="
    )
