"""The three tasks, single and vector, on one shared transition."""
