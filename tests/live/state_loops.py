"""One loop of each kind that measures its states, and its measurements and inputs in a simulation."""

import numpy as np

import ddecbf
from ddecbf.scenario.loop import loop_of
from tests.helpers import plant
from tests.solver.test_plants import MIXED

CART = ddecbf.load("cart").override({"controller.period": 0.125, "horizon": 6})
ROBUST = {"kind": "robust", "delay_range": [0.25, 0.55]}
STEPPED = {"controller.levels.force": [-8, -4, -2, 0, 2, 4], "controller.max_change.force": 6}
BRAKES = ddecbf.load("weak-brakes").override({"controller.period": 0.125, "horizon": 6})
ECHO = ddecbf.loads("""
horizon = 6
model = { equations = { x = "u - 0.5 * x(t - 1)" }, inputs = { u = [-3, 3] } }
history = { start = -2, state = { x = 0.2 } }
barriers.top = { constraint = "x <= 1", alpha = 1 }
controller = { nominal = { u = "2" }, period = 0.125 }
delay.measurement = 0.25
predictor.kind = "input-history"
""")
UNEVEN = MIXED.override(
    {
        "model.parameters": {"cubic": 0.5, "leak": 0.3, "kick": 1, "level": 0.83},
        "controller.period": 0.125,
        "delay": {"measurement": 0.25, "input": {"a": 0.3, "b": "0.4 + 0.2 * sin(2 * t)"}},
        "predictor.kind": "input-history",
        "solver.rtol": 1e-11,
    }
)
TWO_DELAYS = plant("two-delays", controller__period=0.125, barriers__X__constraint="x + y <= 2", horizon=4)

LOOPS = {
    "no delay": CART.override({"delay.measurement": 0, "predictor.kind": "none"}),
    **{
        kind: CART.override({"predictor.kind": kind})
        for kind in ("none", "input-history", "closed-loop", "switched")
    },
    "a wrong delay and a wrong parameter": CART.override(
        {"predictor.delay_ratio": 1.33, "controller.parameters.drag": 0.2}
    ),
    "an input delay": CART.override({"delay.input": 0.3}),
    "a law of the time": CART.override(
        {"controller.nominal.force": "3 + 2 * sin(3 * t)", "delay.input": 0.3}
    ),
    "levels and a rate limit": CART.override(STEPPED),
    "a QP": ddecbf.load("obstacles").override({"controller.period": 0.125, "horizon": 6}),
    "searched": CART.override({"predictor": ROBUST | {"proof": False}}),
    "proved": CART.override({"predictor": ROBUST}),
    "proved, with more ranges": CART.override(
        {
            "delay.input": 0.15,
            "predictor": ROBUST | {"input_delay_range": [0.1, 0.2]},
            "controller.parameter_ranges.drag": [0.05, 0.2],
        }
    ),
    # Live, a check lasts for the horizon from the call, and in a simulation up to the horizon.
    "a backup": BRAKES.override(
        {"predictor": {"kind": "input-history"}, "controller.backup_horizon": 5, "horizon": 12}
    ),
    "a proved backup": BRAKES.override({"controller.backup_horizon": 5, "horizon": 12}),
    "tiers": ddecbf.load("tiers"),
    "a bicycle": plant("bicycle", controller__period=0.125, delay__input=0.25, predictor__kind="switched"),
    "uneven delays and events": UNEVEN,
    **{
        f"two delays, {kind}": TWO_DELAYS.override({"predictor": {"kind": kind, "delay_ratio": 1.2}})
        for kind in ("none", "input-history", "closed-loop", "switched")
    },
    "two delays and steps": TWO_DELAYS.override(
        {"controller.levels.b": [-0.5, 0, 0.5, 1], "controller.max_change": {"a": 0.3, "b": 0.5}}
    ),
}


def updates(scenario):
    """The time of each update in a simulation, the state that was measured then, and the inputs chosen."""
    run, delay, period = ddecbf.simulate(scenario), scenario.delay, scenario.controller.period
    of_inputs = loop_of(scenario).input_delays
    times = np.arange(0, scenario.horizon - of_inputs.longest - period, period)
    measured = run(times - delay.measurement)
    applied = zip(
        scenario.model.inputs, (each.arrivals(times + period / 2) for each in of_inputs.each), strict=True
    )
    return (
        times,
        np.column_stack([measured[name] for name in scenario.model.states]),
        np.column_stack([run(arrivals)[name] for name, arrivals in applied]),
    )
