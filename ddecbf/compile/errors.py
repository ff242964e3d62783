"""The exception for each way in which a call of the kernel can fail."""

import threading

from ..errors import InputError, SolverError
from ..kernel import Outcome

raised_in_python = threading.local()
"""Its `error` is the exception that ended this thread's last call of a law in Python."""

_DOMAIN = "look for a division by zero, or a logarithm or root of a negative number"
_ZENO = (
    " (Zeno behaviour), and the solution does not go on. Add an event that ends the motion, leave a gap "
    "between the thresholds, or shorten the horizon."
)
_MESSAGES = {
    Outcome.BAD_RATE: f"The derivative of the state is not finite at t = {{:.6g}}; {_DOMAIN}.",
    Outcome.BAD_INPUT: f"The input is not finite at t = {{:.6g}}; in the law and the measurement, {_DOMAIN}, "
    "or bound the input.",
    Outcome.BAD_BACKUP: f"controller.backup is not finite at t = {{:.6g}}; {_DOMAIN}.",
    Outcome.BAD_BARRIER: f"A constraint is not finite at t = {{:.6g}}; {_DOMAIN}.",
    Outcome.BAD_PREDICTION: "The prediction for t = {:.6g} cannot be computed: its model blows up, is not "
    "finite, is stiff (see solver.method) or switches without end.",
    Outcome.BAD_ESTIMATE: (
        "The estimate for t = {:.6g} cannot be computed: within its covariance, the model or an output "
        "blows up, is not finite or is stiff. Lower estimator.spread or estimator.drift."
    ),
    Outcome.FORGOTTEN: (
        "The estimator has forgotten the past before t = {:.6g}, as a delay that it reads has grown to over "
        "twice its earlier length."
    ),
    Outcome.PAST_FULL: (
        "The estimator's past has too many steps at t = {:.6g}: a delay spans too many of estimator.period, "
        "of controller.period, or of the model's fastest time scale."
    ),
    Outcome.BAD_MARGIN: (
        "The cautious law does not settle at t = {:.6g}; lower estimator.caution or controller.relaxation."
    ),
    Outcome.BAD_REPORT: f"An output is not finite at t = {{:.6g}}, or is a count and negative; {_DOMAIN}.",
    Outcome.UNRESOLVED_CONDITION: (
        "The nearest input at t = {:.6g} is not found: a condition turns too often within the input's "
        "bounds, or its terms cancel. Narrow the bounds, or simplify the equations."
    ),
    Outcome.PILED_UP: f"The events pile up at t = {{:.6g}}{_ZENO}",
    Outcome.BAD_RESET: "A value that it sets at t = {:.6g} is not finite.",
    Outcome.PILED_UP_IN_PREDICTION: f"The events pile up in the prediction for t = {{:.6g}}{_ZENO}",
    Outcome.BAD_OPTIMISER: (
        "The optimiser failed at t = {:.6g}; rescale the inputs, or set controller.relaxation."
    ),
}


def error_for(outcome: int, time: float) -> Exception:
    if outcome == Outcome.BAD_PYTHON_LAW:
        raised: Exception = vars(raised_in_python).pop("error")
        return raised
    if outcome == Outcome.NO_MEMORY:
        return MemoryError("The solver ran out of memory.")
    if outcome == Outcome.NEGATIVE_DELAY:
        return InputError(f"delay.measurement: the delay turns negative at t = {time:.6g}.")
    if outcome == Outcome.NEGATIVE_LAG:
        return InputError(
            f"model.equations or barriers: the delay of a delayed state turns negative at t = {time:.6g}."
        )
    if outcome == Outcome.BEFORE_HISTORY:
        return InputError(f"history.state: a table begins too late for the delay at t = {time:.6g}.")
    return SolverError(_MESSAGES[outcome].format(time))
