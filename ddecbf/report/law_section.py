"""The part of a run's report that shows the model and the derived law."""

import symengine

from ..control.kinds import Objective
from ..control.python_law import PythonLaw
from ..model.parser import parse
from ..model.tape import evaluate
from ..scenario.formulas import derived_law, for_display
from ..solver.replay import Replay
from .formulas import solved_for_input
from .page import Page
from .text import figure

_MOST_EQUATIONS = 60
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def add_law(page: Page, replay: Replay) -> None:
    scenario, loop = replay.scenario, replay.loop
    page.add("heading", "The model and the derived law")
    for state, equation in list(scenario.model.equations.items())[:_MOST_EQUATIONS]:
        page.formula(f"{state}′", parse(equation, state, lags=True, states=scenario.model.states).expression)
    if len(scenario.model.equations) > _MOST_EQUATIONS:
        page.add("text", "The other equations stand in the scenario below.")
    for name, text in list(scenario.model.definitions.items())[:_MOST_EQUATIONS]:
        page.formula(name, parse(text, name, lags=True, states=scenario.model.states).expression)
    if scenario.controller.equations:
        page.add("text", "The controller's design model has these equations instead:")
    for state, text in list(scenario.controller.equations.items())[:_MOST_EQUATIONS]:
        page.formula(f"{state}′", parse(text, state, lags=True, states=scenario.model.states).expression)
    for name, orders in derived_law(scenario).items():
        guard = loop.guards[name]
        kind = "HOCBF" if len(guard.gains) > 1 else "CBF"
        page.add(
            "text",
            f"Barrier {name}"
            + (
                f" has relative degree {len(guard.gains)}, and its {kind} condition is:"
                if guard.hocbf
                else ":"
            ),
        )
        for order, expression in enumerate(orders):
            page.formula(
                f"h{order}".translate(_SUBSCRIPTS), expression, suffix="≥ 0" * (order == len(orders) - 1)
            )
    if loop.backup:
        _add_backup_filter(page, replay)
        return
    if not loop.structure.law.is_affine:
        best = (
            "cheapest input"
            if loop.controller.objective is Objective.COST
            else "input nearest to the nominal one"
        )
        page.add(
            "text", f"The safety filter searches the input bounds for the {best} that meets every condition."
        )
    elif scenario.model.inputs:
        page.add("text", loop.controller.words)
    if loop.structure.stepped:
        page.add(
            "text", "It is also on one of controller.levels, and within controller.max_change, where given."
        )
    if scenario.outputs and loop.conditions:
        page.add(
            "text",
            "The mean of each condition must be at least estimator.caution times its standard deviation.",
        )
    elif isinstance(scenario.controller.nominal, PythonLaw):
        page.add("text", "The nominal law is a Python callable.")
    elif (
        len(scenario.model.inputs) == 1
        and loop.conditions
        and loop.structure.law.is_affine
        and not (loop.structure.law.relaxed or loop.structure.stepped)
    ):
        _add_solved_law(page, replay)


def _add_backup_filter(page: Page, replay: Replay) -> None:
    scenario, loop = replay.scenario, replay.loop
    proposal = (
        f"the input of the {loop.controller.name} controller" if loop.conditions else "the nominal input"
    )
    page.add(
        "text",
        f"The backup filter takes the admissible input nearest to {proposal} whose plan keeps every enforced "
        "limit. A plan holds that input for the lookahead, and then moves to this backup:",
    )
    for name, law in zip(scenario.model.inputs, loop.structure.backup_law, strict=True):
        page.formula(name, symengine.sympify(for_display(scenario, law)))


def _add_solved_law(page: Page, replay: Replay) -> None:
    """With one input each condition is a bound on it.

    Which side it bounds depends on the sign of its gain.
    """
    scenario, loop = replay.scenario, replay.loop
    (u,), law = scenario.model.inputs, loop.structure.law
    for name, condition in zip(loop.conditions, law.conditions, strict=True):
        (gain,) = condition.gain
        gains = evaluate(gain, replay.values(replay.rows), replay.rows[:, 0])
        offset, shown_gain = (for_display(scenario, each) for each in (condition.offset, gain))
        if shown_gain == 0:
            continue
        root = solved_for_input(offset, shown_gain)
        if (gains >= 0).all() or (gains <= 0).all():
            page.add(
                "text",
                f"Solved for {u}, with the sign that its gain has along this run, the condition {name} is",
            )
            page.formula(u, root, relation="≥" if (gains >= 0).all() else "≤")
        else:
            page.add(
                "text",
                f"The condition {name} bounds {u} from below where its gain b is positive, and else "
                "from above, by r:",
            )
            page.formula("r", root)
            page.formula("b", shown_gain)
    if loop.controller.continuous:
        low, high = (figure(loop.plant[f"{end}.{u}"]) for end in ("low", "high"))
        page.add(
            "text",
            f"The input is its nominal value, moved within these bounds and then into [{low}, {high}]:",
        )
        page.formula(f"nominal {u}", symengine.sympify(for_display(scenario, law.nominal[0])))
