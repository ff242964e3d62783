"""The generated headers of a structure; `kernel/sample/` explains each name in them.

All names are generated, so no text of the user's reaches the compiler.
"""

import functools
from collections.abc import Iterable, Mapping

import symengine

from ..model.algebra import holds_any, names_in
from ..model.operations import OPERATIONS
from ..model.parser import TIME, Expr
from ..model.signals import laid_out, signals_in, table_of
from ..model.tape import ordered_parts, record
from ..scenario.loop import Structure
from ..scenario.methods import METHODS
from .jitcdde_step import step_function
from .watches import kernel_names, watches_of

# A longer function is not copied into each of its callers, which would only slow the compiler.
_LONGEST_INLINE = 150
# The time to optimise a function grows faster than its length.
_LONGEST_OPTIMISED = 2000
# The time up to which the controller knows the terms that it cannot foresee.
KNOWN = "t:known"
_FORESEEN = (
    "model_rates",
    "model_delays",
    "integrands",
    "law_terms",
    "lower_orders",
    "plan_margins",
    "backup_inputs",
    "event_margins",
    "event_resets",
)
_OF_CONTROLLER = (*_FORESEEN, "output_values", "input_delays", "fixed_terms")


@functools.lru_cache(maxsize=256)
def columns(structure: Structure) -> dict[str, slice]:
    """Where each group of signals stands in a row of the replay."""
    dynamics = structure.dynamics
    states, variables, inputs = len(dynamics.states), len(structure.variables), len(dynamics.inputs)
    widths = {
        "time": 1,
        "state": variables,
        "h": len(structure.barriers),
        **dict.fromkeys(("rate", "measured", "bias"), states),
        **dict.fromkeys(("predicted", "error"), variables),
        **dict.fromkeys(("command", "applied", "ideal", "disturbance"), inputs),
        **dict.fromkeys(("estimate", "spread"), len(structure.estimated)),
        "slack": len(structure.law.conditions),
        "shortfall": 1,
        "nominal": inputs,
        "proposed": inputs * bool(structure.backup_law),
        "fallback": int(bool(structure.backup_law)),
    }
    layout, first = {}, 0
    for group, width in widths.items():
        layout[group] = slice(first, first + width)
        first += width
    return layout


def foreseen(structure: Structure, expressions: Iterable[Expr]) -> tuple[Expr, ...]:
    """As the controller reads them, who knows the unforeseen terms only up to the time `KNOWN`."""
    return tuple(
        structure.as_foreseen(each, symengine.Min(TIME, symengine.Symbol(KNOWN))) for each in expressions
    )


def generate(structure: Structure, *, with_daqp: bool) -> tuple[dict[str, str], dict[str, int]]:
    """The text of each generated header, and the constants of `model.h`."""
    dynamics = structure.dynamics
    variables = kernel_names(structure)[: len(dynamics.variables)]
    lags = variables[len(dynamics.states) :]
    delays, as_foreseen = (
        tuple(structure.delay_of[name] for name in lags),
        functools.partial(foreseen, structure),
    )
    functions = {
        "plant_rates": structure.plant.rates,
        "plant_delays": delays,
        "barrier_values": structure.barriers,
        "law_terms": as_foreseen(structure.compiled_law.terms),
        "lower_orders": as_foreseen(structure.lower_orders),
        "plan_margins": as_foreseen(structure.plan_margins),
        "backup_inputs": as_foreseen(structure.backup_law),
        "event_margins": as_foreseen(dynamics.event_margins),
        "event_resets": as_foreseen(value for event in dynamics.events for _, value in event.resets),
        "measurement_delays": structure.report_delays,
        "biased_states": structure.reports,
        "input_disturbances": structure.pushes,
        "output_values": structure.outputs,
        "input_delays": structure.input_delays,
        "model_rates": as_foreseen(dynamics.rates),
        "model_delays": as_foreseen(delays),
        "integrands": as_foreseen(dynamics.windows.values()),
    }
    signal_tables = _signal_tables(signals_in(*(each for own in functions.values() for each in own)))
    fixed = _FixedTerms(structure.numbers)
    functions = {name: tuple(map(fixed.taken_out, each)) for name, each in functions.items()}
    functions["fixed_terms"] = tuple(fixed.symbols)
    numbers = (*structure.numbers, *(symbol.name for symbol in fixed.symbols.values()))

    places = {"t": "t", KNOWN: "known"}
    for array, names in (("numbers", numbers), ("v", variables), ("u", dynamics.inputs)):
        places |= {name: f"{array}[{index}]" for index, name in enumerate(names)}
    model: list[str] = []
    plant: list[str] = []
    for name, expressions in functions.items():
        twin = name.replace("plant_", "model_")
        if twin != name and functions[twin] == expressions:  # then it is compiled only once
            plant.append(f"INLINE {_signature(name)}\n{{\n    {twin}(numbers, t, t, v, u, out);\n}}\n")
        else:
            (model if name in _OF_CONTROLLER else plant).append(_function(name, expressions, places))

    sizes = _sizes(structure) | {"NUMBERS": len(numbers), "WITH_DAQP": with_daqp}
    model_tables, plant_tables = _tables(structure, lags)
    headers = {
        "model.h": _header("numerics/functions.h", sizes, model_tables, [*signal_tables, *model]),
        "plant.h": _header("model.h", _plant_constants(structure), plant_tables, plant),
        "jitcdde_step.h": step_function(),
    }
    return headers, sizes


def _header(
    included: str, constants: Mapping[str, int], tables: Mapping[str, list[int]], code: list[str]
) -> str:
    lines = ["#pragma once", f'#include "{included}"']
    lines += [f"#define {name} {int(value)}" for name, value in constants.items()]
    for name, values in tables.items():
        # C has no empty arrays.
        lines.append(f"static const int {name}[] = {{{', '.join(str(int(v)) for v in values or [0])}}};")
    return "\n".join([*lines, *code])


def _sizes(structure: Structure) -> dict[str, int]:
    dynamics, law = structure.dynamics, structure.law
    return {
        "NX": len(dynamics.states),
        "NZ": len(dynamics.lagged),
        "NZ_READ": len(structure.variables) - len(dynamics.states),
        "NW": len(dynamics.windows),
        "DEEPEST_LAG": max(structure.lag_depths.values(), default=0),
        "NV": len(dynamics.variables),
        "NV_READ": len(structure.variables),
        "NU": len(dynamics.inputs),
        "DIMENSION": len(dynamics.states) + len(dynamics.inputs),
        "NC": len(law.conditions),
        "FIRST_CONSTRAINT": law.first_constraint,
        "NH": len(structure.lower_orders),
        "NM": len(structure.plan_margins),
        "NO": len(structure.outputs),
        "NE": len(structure.estimated),
        "NL": len(structure.remembered),
        "NP": structure.past_directions,
        "EVENTS": len(dynamics.events),
        "RESETS": sum(len(event.resets) for event in dynamics.events),
        "TRIGGERED": bool(dynamics.triggered_events),
        "GIVEN_NUMBERS": len(structure.numbers),
        "METHOD": METHODS.index(structure.method),
        "ROBUST": structure.robust,
        "STEPPED": structure.stepped,
        "UNEVEN": bool(structure.input_delays),
        "VARYING_INPUT_DELAY": any("t" in names_in(delay) for delay in structure.input_delays),
        "NEUTRAL": bool(dynamics.past_rates),
        "MODEL_READS_LAGS": dynamics.reads_lags,
        "AFFINE_MODEL": dynamics.is_affine,
        "NONAFFINE": not law.is_affine,
        "SEPARABLE": law.separable,
        "RELAXED_OR_COUPLED": law.relaxed or not law.separable,
        "BIASED": structure.reports != tuple(map(symengine.Symbol, dynamics.states)),
    }


def _plant_constants(structure: Structure) -> dict[str, int]:
    layout = columns(structure)
    return {
        "NB": len(structure.barriers),
        "DELAYS_READ_STATES": structure.delays_read_states,
        "WATCHED": watches_of(structure).count > 0,
        "COLUMNS": max(place.stop for place in layout.values()),
        **{f"COLUMN_{group.upper()}": place.start for group, place in layout.items()},
    }


def _tables(structure: Structure, lags: tuple[str, ...]) -> tuple[dict[str, list[int]], ...]:
    """Those of `model.h`, and those of `plant.h`."""
    dynamics, law = structure.dynamics, structure.law
    reports = dict(zip(dynamics.states, structure.reports, strict=True))
    read = {state for name in law.reads(structure.variables) for state in dynamics.states_behind(name)}
    measured = {name for state in read for name in names_in(reports[state])}
    in_barriers = {name for h in structure.barriers for name in names_in(h)}
    in_rates = {name for rate in dynamics.rates for name in names_in(rate)}
    in_outputs = {name for output in structure.outputs for name in names_in(output)}
    place_in_past = {name: place for place, name in enumerate(structure.remembered)}
    of_model: dict[str, list[int]] = {
        "LAGGED_STATE": [dynamics.states.index(dynamics.state_of(name)) for name in lags],
        "IS_PAST_RATE": [name in dynamics.past_rates for name in lags],
        "WINDOW_OF_LAG": [
            [*dynamics.windows].index(name) if name in dynamics.windows else -1 for name in lags
        ],
        "DEPTH_OF_LAG": [structure.lag_depths[name] for name in lags],
        "READ_BY_INTEGRAND": [
            state in dynamics.states_behind(name) for name in dynamics.windows for state in dynamics.states
        ],
        "READ_BY_MODEL": [name in in_rates for name in lags],
        "PLACE_IN_PAST": [place_in_past.get(dynamics.state_of(name), 0) for name in lags],
        "STATE_IN_PAST": [dynamics.states.index(name) for name in structure.remembered],
        "ESTIMATED_NUMBER": [structure.numbers.index(name) for name in structure.estimated_parameters],
        "INPUT_OF_CONDITION": [places[0] if places else 0 for places in law.inputs_of_conditions],
        "HOLDS_INPUT": [
            place in held for held in law.inputs_of_conditions for place in range(len(structure.input_delays))
        ],
        "IS_TRIGGERED": [event.margin is not None for event in dynamics.events],
        "EVENT_OF_RESET": [place for place, event in enumerate(dynamics.events) for _ in event.resets],
        "STATE_OF_RESET": [
            dynamics.states.index(state) for each in dynamics.events for state, _ in each.resets
        ],
    }
    return of_model, {
        "READ_BY_OUTPUT": [name in in_outputs for name in lags],
        "READ_BY_LAW": [name in measured for name in dynamics.states],
        "READ_BY_BARRIER": [name in in_barriers for name in structure.variables],
        "READS_STATES_ALONE": [not holds_any(each, ("t", *lags)) for each in dynamics.event_margins],
        "H_MAY_JUMP": list(structure.barriers_may_jump),
    }


def _signal_tables(calls: list[Expr]) -> list[str]:
    """The table of each signal, and `TABLE`, which the compiler resolves for each key."""
    keys = sorted({int(call.args[0]) for call in calls})
    lines = [
        f"static const double SIGNAL_{key}[] = {{{', '.join(map(repr, laid_out(table_of(key))))}}};"
        for key in keys
    ]
    return [
        *lines,
        "#define TABLE(key) (" + "".join(f"key == {key} ? SIGNAL_{key} : " for key in keys) + "NULL)",
    ]


class _FixedTerms:
    """Takes the terms that hold only run-time numbers out of expressions, to be computed once a run."""

    def __init__(self, numbers: Iterable[str]) -> None:
        self.numbers = frozenset(numbers)
        self.symbols: dict[Expr, Expr] = {}
        self.taken_out = functools.cache(self._taken_out)
        self.is_fixed = functools.cache(self._is_fixed)

    def _is_fixed(self, expression: Expr) -> bool:
        if expression.is_Symbol:
            return expression.name in self.numbers
        return all(map(self.is_fixed, expression.args))

    def _taken_out(self, expression: Expr) -> Expr:
        if not expression.args:
            return expression
        if self.is_fixed(expression):
            if not names_in(expression):
                return expression
            return self.symbols.setdefault(expression, symengine.Symbol(f"={len(self.symbols)}"))
        parts = ordered_parts(expression)
        if expression.is_Add or expression.is_Mul:
            fixed = expression.func(*filter(self.is_fixed, parts))
            parts = [fixed, *(part for part in parts if not self.is_fixed(part))]
        return expression.func(*map(self.taken_out, parts))


def _function(name: str, expressions: Iterable[Expr], places: Mapping[str, str]) -> str:
    tape = record(*expressions)
    # A symbol is read where it is used. Reading all of them first would slow the compiler on large models.
    names = [places[each] if kind == "symbol" else f"s{k}" for k, (kind, each) in enumerate(tape.steps)]
    lines: list[list[str]] = []
    for place, (operation, operands) in enumerate(tape.steps):
        if operation == "number":
            lines.append([f"const double s{place} = {operands!r};"])
        elif operation == "symbol":
            lines.append([])
        else:
            value = OPERATIONS[operation].in_c.format(*(names[operand] for operand in operands))
            lines.append([f"const double s{place} = {value};"])
    for index, place in enumerate(tape.outputs):
        lines[place].append(f"out[{index}] = {names[place]};")
    length = sum(map(len, lines))
    optimisation = "NOINLINE" if length <= _LONGEST_OPTIMISED else "UNOPTIMISED"
    kind = "INLINE" if length <= _LONGEST_INLINE else f"static UNUSED {optimisation}"
    body = "".join(f"    {line}\n" for own in lines for line in own)
    return f"{kind} {_signature(name)}\n{{\n{body}}}\n"


def _signature(name: str) -> str:
    clocks = "double t, double known" if name in _FORESEEN else "double t"
    arguments = f"const double *numbers, {clocks}, const double *v, const double *u, double *restrict out"
    return f"void {name}(UNUSED {arguments.replace(', ', ', UNUSED ')})"
