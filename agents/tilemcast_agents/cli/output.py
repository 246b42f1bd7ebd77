"""Printing. Results go to standard output and all else to standard error; no text is markup."""

import sys

from tilemcast_agents.reporting.text import spelt_out


def show(text: str) -> None:
    print(spelt_out(text))


def tell(text: str) -> None:
    print(spelt_out(text), file=sys.stderr, flush=True)
