"""The Gymnasium side, which is the same for every task: single and vector envs, and seeds."""
