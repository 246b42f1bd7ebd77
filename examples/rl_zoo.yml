# Hyperparameters for RL Baselines3 Zoo (`pip install rl_zoo3`):
#   python -m rl_zoo3.train --algo ppo --env TileMcast/Energy-v0 --gym-packages tilemcast_env --conf-file examples/rl_zoo.yml
TileMcast/Energy-v0:
  env_kwargs: { scenario: paper }
  policy: MlpPolicy
  policy_kwargs: dict(log_std_init=-1)
  normalize: "dict(norm_obs=False, norm_reward=True)"
  n_timesteps: 40000
  n_envs: 16
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  learning_rate: 0.002
  gamma: 0.0 # frames stand alone
