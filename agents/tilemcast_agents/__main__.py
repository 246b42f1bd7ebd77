"""`python -m tilemcast_agents` is the `tilemcast` command."""

from tilemcast_agents.cli.app import main

if __name__ == "__main__":
    main()
