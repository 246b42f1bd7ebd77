"""The start of the `tilemcast` command, and of `python -m tilemcast_agents`."""

import os
import signal


def main() -> None:
    """Ctrl-C during the imports ends the command at once, and with no traceback."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from tilemcast_agents.cli import app

    signal.signal(signal.SIGINT, handler)
    app.main()


if __name__ == "__main__":
    main()
