"""From what a user names or passes, to a policy and the env that it must play."""
