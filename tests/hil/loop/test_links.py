import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.experiment.network import Network, Wire
from tests.helpers import controller, run, stroke, swarm, trial

NETWORKS = [
    {},
    {"delay": 0.007},
    {"delay": {"kind": "sine", "max": 0.02, "period": 0.05}},
    {"delay": {"kind": "uniform", "max": 0.03}, "loss": 0.3},
    {"delay": 0.002, "rate": 130, "loss": {"kind": "burst", "probability": 0.3, "length": 5}},
    {"delay": 5},
]


def wire(**network):
    return Wire(Network.model_validate(network), 0, 1000, 1, 2)


@pytest.mark.parametrize("network", NETWORKS)
def test_a_receiver_holds_the_newest_message_that_has_arrived(network):
    log = run(network=network)
    takes, now = wire(**network).ticks(np.arange(1000)), np.arange(1000)
    newest = [now[(takes >= 0) & (now + takes <= tick)].max(initial=0) for tick in now]
    np.testing.assert_allclose(log["links/age"][:, 0], (now - newest) / 1000)
    np.testing.assert_array_equal(log["links/position"][:, 0], log["robots/position"][newest, 1])


@given(st.sampled_from(NETWORKS), st.lists(st.integers(1, 999), unique=True))
def test_blocks_do_not_change_the_fate_of_messages(network, cuts):
    cut = wire(**network)
    parts = [cut.ticks(part) for part in np.split(np.arange(1000), sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate(parts), wire(**network).ticks(np.arange(1000)))


def test_statistics_of_loss_and_send_rate():
    ticks = np.arange(400_000)
    assert np.mean(wire(loss=0.2).ticks(ticks) < 0) == pytest.approx(0.2, abs=0.005)
    lost = wire(loss={"kind": "burst", "probability": 0.1, "length": 8}).ticks(ticks) < 0
    assert lost.mean() == pytest.approx(0.1, abs=0.01)
    assert np.mean([len(list(run)) for gone, run in itertools.groupby(lost) if gone]) == pytest.approx(8, rel=0.05)
    assert np.sum(wire(rate=30).ticks(ticks) == 0) == 12_000


def test_one_direction_can_differ():
    log = run(network={"delay": 0.002, "links": [{"sender": 3, "receiver": 1, "delay": 0.009}]})
    assert log["links/pairs"].tolist() == [[1, 2], [2, 1], [1, 3], [3, 1]]
    assert log["links/age"][-1] == pytest.approx([0.002, 0.002, 0.009, 0.002])


@pytest.mark.parametrize("rejoin", [False, True])
def test_the_range_rule_holds_at_both_ends(rejoin):
    operator = stroke((0.2, 0, 0))
    operator["points"].append({"time": 1.5, "position": [0, 0, 0]})
    law = controller("    heard: float = signal()\n    def step(self, robot):\n"
                     "        self.heard = len(robot.neighbours)\n        return -2 * robot.velocity")  # fmt: skip
    log = run(controller=law, operator=operator, swarm=swarm(rejoin=rejoin), network={"delay": 0.05}, duration=3)
    own = log["robots/position"][:, log["links/pairs"][:, 0] - 1]
    near = (np.linalg.norm(own - log["links/position"], axis=2) < 0.1).reshape(-1, 2, 2).all(axis=2)
    up = near if rejoin else np.minimum.accumulate(near)
    np.testing.assert_array_equal(log["links/up"], up.repeat(2, axis=1))
    np.testing.assert_array_equal(log["controller/heard"][:, 0], up.sum(axis=1))
    assert not up.all()
    assert up[-1].all() == rejoin
    assert log.metrics["first_link_loss"] == log["time"][(~up).any(axis=1).argmax()]
    assert log.metrics["disconnected_time"] == pytest.approx((~up).any(axis=1).sum() / 1000)


def test_a_trial_lays_its_sections_over_the_shared_ones():
    settings = trial(network={"delay": 0.1, "loss": 0.1}, trials={"t": {"network": {"delay": 0.2}}}).settings
    assert (settings.network.delay.value, settings.network.loss.probability) == (0.2, 0.1)
