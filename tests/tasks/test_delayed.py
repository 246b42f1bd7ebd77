import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import tilemcast_env as tm
from support import DELAYED, FixedGains, close, oracle, play, reference
from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.tasks.delayed.actions import Plan
from tilemcast_env.tasks.delayed.serving import Server

CASES = reference("delayed")
DELAYS = [(5, 1), (0, 0), (2, 7), (40, 40)]


def delayed(view_delay, channel_delay, **options):
    delays = {"view_delay_frames": view_delay, "channel_delay_frames": channel_delay}
    return gym.make(DELAYED, **delays, **options).unwrapped


def random_frames(seed, frames=20, viewers=4):
    rng, shape = np.random.default_rng(seed), (frames, viewers)
    return {
        "yaw_deg": 2.0 * rng.integers(-90, 90, shape) + 1,
        "pitch_deg": 2.0 * rng.integers(-45, 45, shape) + 1,
        "gains": 10 ** rng.uniform(-12, -9, shape),
    }


@pytest.mark.parametrize("case", CASES)
def test_the_reference_frames(case):
    server, truth = Server(tm.load_scenario("cell")), case["truth"]
    env = gym.make(DELAYED, viewers=len(truth["gains"])).unwrapped
    perfect = truth | {
        key: 0 * np.array(truth["gains"]) for key in ("yaw_margin_deg", "pitch_margin_deg")
    }
    for plan, expected in ((case["plan"], case["expected"]), (perfect, case["oracle"])):
        aims, directions = (
            server.bare.snap([v["yaw_deg"]], [v["pitch_deg"]]) for v in (plan, truth)
        )
        margins = (np.int32([plan[f"{axis}_margin_deg"]]) // 5 for axis in ("yaw", "pitch"))
        exact = Plan(aims, *margins, np.array([plan["gains"]]))
        served = server.serve(
            exact, frame_table(directions, np.array([truth["gains"]]), None)
        )._asdict()
        close([served[key][0] for key in expected], list(expected.values()))

        env.reset(options=truth)
        action = env.oracle_action() if plan is perfect else env.action_for(**plan)
        assert action in env.action_space
        _, reward, _, _, info = env.step(action)
        close([(info | {"reward": reward})[key] for key in expected], list(expected.values()), 1e-4)


@pytest.mark.parametrize(("view_delay", "channel_delay"), DELAYS)
@pytest.mark.parametrize("changed", [["yaw_deg", "pitch_deg"], ["gains"]])
def test_no_observation_changes_before_its_delay_has_passed(changed, view_delay, channel_delay):
    env, first_changed = delayed(view_delay, channel_delay, viewers=4, frames=20), 6
    one, other = random_frames(0), random_frames(0)
    for key in changed:
        other[key][first_changed:] = random_frames(1)[key][first_changed:]

    def knowledge(frames):
        seen = [(env.reset(options=frames)[0], vars(env.reports), env.action_for(yaw_deg=0))]
        for _ in range(19):
            seen.append(
                (env.step(np.full(20, 0.1))[0], vars(env.reports), env.action_for(yaw_deg=0))
            )
        return seen

    same = [
        data_equivalence(*pair, exact=True)
        for pair in zip(knowledge(one), knowledge(other), strict=True)
    ]
    arrives = first_changed + (channel_delay if changed == ["gains"] else view_delay)
    assert same == [frame < arrives for frame in range(20)]


@pytest.mark.parametrize("history", [1, 4])
@pytest.mark.parametrize(("view_delay", "channel_delay"), DELAYS)
def test_the_reports_and_the_features_are_of_the_right_frames(view_delay, channel_delay, history):
    env = delayed(view_delay, channel_delay, viewers=4, frames=20, history_frames=history)
    truth, assumed = random_frames(0), random_frames(1)["gains"]
    observation, _ = env.reset(options=truth)
    log_gains, mean, unsquash = np.log(truth["gains"]), 0, lambda f: 4 * f / (3 - abs(f))
    means = [mean := mean + (row - mean) / min(n + 1, 10) for n, row in enumerate(log_gains)]
    for frame in range(21):
        views, gains = (
            np.maximum(min(frame - delay, 19) - np.arange(history)[::-1], 0)
            for delay in (view_delay, channel_delay)
        )
        for key, frames in (("yaw_deg", views), ("pitch_deg", views), ("gains", gains)):
            np.testing.assert_array_equal(getattr(env.reports, key), truth[key][frames])
        features, served = env.observation_layout.split(observation), min(frame - 1, gains[-1])
        expected = {
            "yaw": truth["yaw_deg"][views[-1]] / 360,
            "snr": (log_gains[gains[-1]] + np.log(0.5 / 2e-13)) / 4,
            "mean_snr": (means[gains[-1]] + np.log(0.5 / 2e-13)) / 4,
            "feedback": log_gains[served] - np.log(assumed[served]) if frame else np.zeros(4),
        }
        features["feedback"] = unsquash(features["feedback"])
        if history > 2:
            turn_deg = truth["yaw_deg"][views[-1]] - truth["yaw_deg"][views[-3]]
            expected["yaw_turn_2"] = ((turn_deg + 180) % 360 - 180) / 30
            expected["gain_rise_2"] = log_gains[gains[-1]] - log_gains[gains[-3]]
            features["gain_rise_2"] = unsquash(features["gain_rise_2"])
        for name, values in expected.items():
            np.testing.assert_allclose(features[name], values, atol=1e-4, err_msg=name)
        if frame < 20:
            observation = env.step(env.action_for(gains=assumed[frame]))[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("viewport", ["rectangle", "sphere"])
@pytest.mark.parametrize("scenario", ["paper", "cell", "stadium"])
def test_the_oracle_is_the_papers_solution_and_loses_no_tile(scenario, viewport):
    envs = gym.make_vec(DELAYED, 30, scenario=scenario, viewport=viewport, view_delay_frames=30)
    bare = tm.load_scenario(envs, margin_deg=0)
    link = bare.model_dump(include={"energy_limit_j", "bandwidth_hz", "frame_s", "noise_w"})
    truths = gym.make_vec("TileMcast/Energy-v0", 30, scenario=bare)
    envs.reset(seed=0)
    truths.reset(seed=0)
    for _ in range(100):
        best_bps = tm.best_rate(truths.state.loads, truths.state.gains, **link)
        info = envs.step(envs.oracle_action())[4]
        truths.step(np.zeros(truths.action_space.shape))
        assert (info["seen"] == 1).all()
        close(info["rate_bps"], np.minimum(best_bps, bare.ladder_bps[-1]), 1e-4)


@pytest.mark.parametrize("viewport", ["rectangle", "sphere"])
def test_any_plan_equals_a_count_tile_by_tile(viewport):
    grid = {"yaw_directions": 24, "pitch_directions": 9, "viewport": viewport}
    env, rng = delayed(5, 1, viewers=5, fov_height_deg=70, **grid), np.random.default_rng(0)
    link = env.scenario.model_dump(include={"energy_limit_j", "bandwidth_hz", "frame_s", "noise_w"})
    env.reset(seed=0)

    def tiles(yaw_deg, pitch_deg, yaw_margin_deg=0, pitch_margin_deg=0):
        size = {
            "fov_width_deg": 100 + 2 * yaw_margin_deg,
            "fov_height_deg": 70 + 2 * pitch_margin_deg,
        }
        return tm.needed_tiles(
            tm.load_scenario(env, margin_deg=0, **size), yaw_deg, pitch_deg
        ).ravel()

    for _ in range(12):
        truth = env.state
        plan = {
            "yaw_deg": truth.yaw_deg + rng.normal(0, 40, 5),
            "pitch_deg": rng.uniform(-90, 90, 5),
            "yaw_margin_deg": 5 * rng.integers(8, size=5),
            "pitch_margin_deg": 5 * rng.integers(8, size=5),
        }
        gains = np.clip(truth.gains * 10 ** rng.normal(0, 0.5, 5), *env.world.gain_range)
        regions = np.array([tiles(*viewer) for viewer in zip(*plan.values(), strict=True)])
        sent_for = np.where(regions, gains[:, None], np.inf).min(axis=0)
        views = np.array(
            [tiles(*view) for view in zip(truth.yaw_deg, truth.pitch_deg, strict=True)]
        )
        seen = ((views & (sent_for <= truth.gains[:, None])).sum(axis=1) / views.sum(axis=1)).mean()
        missed = ((views & np.isinf(sent_for)).sum(axis=1) / views.sum(axis=1)).mean()
        each = sent_for[np.isfinite(sent_for)]
        rate_bps = min(tm.best_rate(np.ones(len(each)), each, **link), 240e3)
        earned = seen * max(1 + np.log2(rate_bps / 15e3), 0) / 5 - 3 * (1 - seen)

        _, reward, _, _, info = env.step(env.action_for(**plan, gains=gains))
        shares = [info[key] for key in ("seen", "lost_to_view", "lost_to_fading")]
        np.testing.assert_allclose(shares, [seen, missed, 1 - seen - missed], atol=1e-12)
        np.testing.assert_allclose([info["rate_bps"], reward], [rate_bps, earned], 1e-4, 1e-5)


def test_zero_is_the_last_report_with_a_margin_and_each_entry_is_monotone():
    env = delayed(5, 1, viewers=1, channel_model=FixedGains(1e-10), render_mode="ansi")
    frames = {"yaw_deg": [1], "pitch_deg": [1]}
    env.reset(options=frames)
    np.testing.assert_allclose(env.action_for(), 0, atol=1e-7)
    stated = env.action_for(**frames, yaw_margin_deg=10, pitch_margin_deg=11, gains=1e-11)
    np.testing.assert_allclose(stated, 0, atol=1e-5)

    def effects(entry, value):
        env.reset(options=frames)
        env.step(value * (np.arange(5) == entry))
        scene = env.scene()
        tiles = len(scene.played.groups[0].tiles)
        return [*scene.aim_deg[:, 0], tiles, tiles, 10 * np.log10(scene.assumed_gains[0] / 1e-10)][
            entry
        ]

    curves = np.array([[effects(n, v) for v in np.linspace(-0.99, 0.99, 23)] for n in range(5)])
    assert (np.diff(curves) >= 0).all()
    assert (curves[:, 0] < curves[:, 11]).all() & (curves[:, 11] < curves[:, -1]).all()
    close(curves[[0, 1, 4], 11], [1, 1, -10])


def test_with_no_delay_the_oracle_is_causal():
    env = delayed(0, 0)

    def causal(_):
        newest = {key: values[-1] for key, values in vars(env.reports).items()}
        return env.action_for(**newest, yaw_margin_deg=0, pitch_margin_deg=0)

    assert data_equivalence(play(env, causal), play(env, oracle(env)), exact=True)


def test_what_an_action_cannot_reach_is_said():
    env = delayed(1, 1, viewers=2)
    with pytest.warns(UserWarning, match="outside the channel's range"):
        env.reset(options={"gains": [1e-15, 1e-9]})
    for wish, message in [
        ({"gains": [1, 2, 3]}, "gains needs a value for each of 2 viewers"),
        ({"yaw_deg": np.nan}, "yaw_deg must be finite"),
        ({"pitch_margin_deg": -5}, "pitch_margin_deg must not be negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.action_for(**wish)
    env = delayed(1, 1, channel_model=FixedGains(1e-10))
    env.reset()
    with pytest.warns(UserWarning, match="-110 to 90 dB"):
        env.action_for(gains=1e-30)
