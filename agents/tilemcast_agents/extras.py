"""Optional dependencies."""

from importlib.util import find_spec

_MODULES = {"agents": ("torch", "stable_baselines3", "tensorboard"), "cluster": ("distributed",)}


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the command to install it."""


def require_extra(extra: str, purpose: str) -> None:
    for module in _MODULES[extra]:
        if find_spec(module) is None:
            raise MissingExtraError(
                f"{purpose} needs the '{extra}' extra, but {module} is not installed. "
                f'In your clone of tilemcast-env, run: pip install ".[{extra}]"'
            )
