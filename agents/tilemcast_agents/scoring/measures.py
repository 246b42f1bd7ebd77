"""A user's own measures: functions from one episode's record to a number. None is scored."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.policies.own import imported
from tilemcast_agents.results.records import OwnMeasure
from tilemcast_agents.scoring.estimates import mean_of
from tilemcast_env import checks
from tilemcast_env.toolkit import TASKS

MeasureFunction = Callable[[Mapping[str, np.ndarray]], Any]


def checked_measures(measures: object) -> dict[str, MeasureFunction]:
    """The functions by name. Each is given as itself or as `module:function`."""
    if measures is not None and not isinstance(measures, Mapping):
        raise ValueError(f"measures must be a dict from names to functions, not {measures!r:.80}")
    functions = {}
    for name, given in (measures or {}).items():
        function = imported(given, f"the measure {name}") if isinstance(given, str) else given
        if not (isinstance(name, str) and name and callable(function)):
            raise ValueError(f"a measure needs a name and a function, not {name!r}: {given!r:.80}")
        functions[name] = function
    return functions


class _NotRecordedError(KeyError):
    """The task has this outcome, but a scheme that needs no env gives none."""


class _Episode(dict[str, np.ndarray]):
    known: Mapping[str, type]

    def __missing__(self, key: str) -> np.ndarray:
        if key in self.known:
            raise _NotRecordedError(key)
        raise KeyError(f"an episode has no {key!r}. {checks.suggestion(key, self.known)}")


def _records(task: str, rollouts: Rollouts) -> Iterator[_Episode]:
    """Each episode's outcomes, as copies, so that no measure changes what another reads."""
    rules = TASKS[task].rules
    types = {"reward": float, **rules.info_types, **dict.fromkeys(rules.viewer_keys, float)}
    for episode, played in enumerate(rollouts["played"] > 0):
        present = (key for key in types if key in rollouts)
        record = _Episode(
            {key: rollouts[key][episode, played].astype(types[key]) for key in present}
        )
        record.known = types
        yield record


def measured(
    name: str, measure: MeasureFunction, task: str, rollouts: Rollouts, policy: str
) -> OwnMeasure | None:
    """A row's entry for this measure; None if the row lacks an outcome that it reads."""
    values = []
    for episode, record in enumerate(_records(task, rollouts)):
        place = f"the measure {name!r}, in episode {episode} of {policy},"
        try:
            value = measure(record)
        except _NotRecordedError:
            return None
        except Exception as error:
            raise ValueError(f"{place} raised {type(error).__name__}: {error}") from error
        number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if not isinstance(number, Real | np.bool_) or not np.isfinite(float(number)):
            raise ValueError(f"{place} must return one finite number, not {value!r:.80}")
        values.append(float(number))
    mean, ci95, heavy_tailed = mean_of(np.array(values))
    return OwnMeasure(mean=mean, ci95=ci95, heavy_tailed=heavy_tailed, by_episode=values)
