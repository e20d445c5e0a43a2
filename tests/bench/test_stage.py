from contextlib import contextmanager

import pytest

from instruments.errors import InstrumentError
from instruments.sim import SimulatedAxis, SimulatedEsp301
from labctl.bench.config import Config
from labctl.bench.driving.session import Bench
from labctl.bench.events import Request
from labctl.bench.planning.plan import plan_steps
from labctl.bench.running.runner import require_room_for
from labctl.errors import InputError
from tests.benches import Watcher
from tests.support import demo_with


@contextmanager
def staged(folder, arm, changes=None, watcher=None):
    with SimulatedEsp301({1: SimulatedAxis(), 2: SimulatedAxis(), 3: arm}, time_scale=0) as served:
        changes = {"controllers.stage.resource": served.resource, **(changes or {})}
        config = Config.load(demo_with(folder, changes))
        with Bench(config, watcher or Watcher()) as bench:
            require_room_for(bench, plan_steps(config))
            yield bench.stage


def test_an_angle_is_the_same_from_either_side_despite_backlash(tmp_path):
    arm, reached = SimulatedAxis(backlash=0.4), []
    with staged(tmp_path, arm) as stage:
        for angle in (0, 50, 100, 50):
            stage.move_to({"arm": angle})
            reached.append(arm.load_angle)
    assert reached[1] == pytest.approx(reached[3], abs=1e-9)


def test_stalled_axis_is_a_fault(tmp_path):
    with staged(tmp_path, arm := SimulatedAxis()) as stage:
        arm.stalled = True
        with pytest.raises(InstrumentError, match="moving the arm"):
            stage.move_to({"arm": 50})


def test_no_move_enters_the_collision_zone(tmp_path):
    with (
        staged(tmp_path, arm := SimulatedAxis(), {"axes.arm.limits": [-170, 170]}) as stage,
        pytest.raises(InputError, match="within 20° of each other"),
    ):
        stage.move_to({"arm": 160})
    assert arm.position == 0


def test_the_operator_is_told_a_scales_reading_once(tmp_path):
    by_hand = {"controller": "operator", "limits": [-90, 90], "zero": 100, "sense": -1}
    with staged(tmp_path, SimulatedAxis(), {"axes.roll": by_hand}, watcher := Watcher()) as stage:
        for arm in (10, 20):
            assert stage.move_to({"roll": 30, "arm": arm})["roll"] == 30
    (request,) = watcher.of(Request)
    assert "roll to 70° on its scale, coming from higher" in request.instruction


@pytest.mark.parametrize(
    ("mechanics", "message"),
    [({"limits": (-90, 90)}, "controller allows -90° to 90°"), ({"position": 170}, "reads 170°")],
)
def test_controller_that_disagrees_with_the_config_is_not_moved(tmp_path, mechanics, message):
    arm = SimulatedAxis(**mechanics)
    with (
        pytest.raises(InstrumentError, match=message),
        staged(tmp_path, arm, {"axes.arm.home": False}),
    ):
        pass
    assert arm.position == mechanics.get("position", 0)
