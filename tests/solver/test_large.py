"""Inputs on which symbolic or numerical work could grow without end."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm

import ddecbf
from studies.problems import ages, chain, network
from tests.helpers import fault, judged, start


def test_a_deep_chain_is_derived_without_being_expanded():
    assert judged(fault("cascade")).decided


def test_a_high_power_is_refused_and_not_expanded():
    with pytest.raises(ddecbf.InputError, match=r"barriers\.\w+\.constraint"):
        fault("high-power")


def test_a_long_chain_agrees_with_its_matrix_exponential():
    scenario = chain(40).override({"barriers.second.limit": 5})
    bounds = ddecbf.issf(ddecbf.simulate(scenario))
    exact = 1 - 0.9 * expm(30 * (np.eye(40, k=-1) - np.eye(40))).sum(axis=1)
    assert list(bounds.verdict.final_state.values()) == pytest.approx(exact, abs=1e-5)
    assert all(bounds.verdict.prediction_error[name] <= sup for name, sup in bounds.error_bound.sup.items())


def test_a_network_with_a_delay_on_every_link_rests_where_it_agrees():
    scenario = network(6)
    agreed = scenario.override({"history.state": dict.fromkeys(scenario.model.states, 0.3)})
    assert list(judged(agreed).final_state.values()) == pytest.approx([0.3] * 6)
    assert np.ptp(list(judged(scenario).final_state.values())) < 1e-3


def test_an_input_for_each_group_keeps_each_limit():
    found = judged(ages(4).override({"predictor": {"kind": "switched"}, "history.start": -10}))
    assert found.safe and all(each.min_h < 1e-3 for each in found.barriers.values())


def test_ctrl_c_ends_a_long_solution():
    script = (
        "import ddecbf; scenario = ddecbf.load('cart'); ddecbf.simulate(scenario); print(flush=True); "
        "ddecbf.simulate(scenario.override({'solver.max_step': 1e-6, 'solver.max_steps': 20_000_000}))"
    )
    with start([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.5)
            process.send_signal(signal.SIGINT)
            # The run itself would take hours.
            assert process.wait(60) == -signal.SIGINT
        finally:
            process.kill()
