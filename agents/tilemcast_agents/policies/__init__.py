"""Finding the policy that a user names or passes, and the env that it must play."""
