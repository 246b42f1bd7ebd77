"""sb3-contrib's RecurrentPPO on Delayed, remembering in place of a history of reports.

Usage: recurrent_ppo.py [STEPS]. It needs `pip install sb3-contrib`.
"""

import sys

from sb3_contrib import RecurrentPPO

from tilemcast_agents import benchmark, make_sb3_vec_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
envs = make_sb3_vec_env("TileMcast/Delayed-v0", 32, viewers=2, frames=50, history_frames=1)
network = {"lstm_hidden_size": 32, "net_arch": [32], "log_std_init": -1.5}
# An action earns its whole reward in its own frame, so the discount is 0.
model = RecurrentPPO(
    "MlpLstmPolicy",
    envs,
    gamma=0,
    n_steps=25,
    batch_size=400,
    n_epochs=4,
    learning_rate=2e-3,
    policy_kwargs=network,
    seed=0,
)
model.learn(steps)

report = benchmark({"lstm": model}, scenario=envs, episodes=100)
print(f"score {report['policies']['lstm']['score']:.3f}")
