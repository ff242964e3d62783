"""Ames et al. (2020), Figs. 6 and 8 to 11, and Table 2: the states."""

import functools

import matplotlib.pyplot as plt
import pandas as pd

import ddecbf

from .ames import AS_PUBLISHED
from .common import data_file, judged, mobility, populations

PAPER = {"CA": "hold", "MI": "open", "NY": "open slowly", "TX": "close"}
SIGNALS = {"u": "fig8-inputs", "cases": "fig9", "H": "fig10", "D": "fig11"}


@functools.cache
def data():
    return ddecbf.read_data(data_file("states_daily_2020-05-31.csv"))


@functools.cache
def policies(regions=None):
    until = "2020-05-30" if regions else None
    found = ddecbf.policies(data(), populations(), mobility(), regions=regions, until=until, **AS_PUBLISHED)
    return {name: each for name, each in found.items() if isinstance(each, ddecbf.Policy)}


def multiples(panels, columns, height):
    rows = -(-len(panels) // columns)
    figure = plt.figure(figsize=(3.1 * columns, height * rows + 0.5))
    for index, (name, policy, signal) in enumerate(panels):
        ax = ddecbf.plot_policy(policy, signal, ax=figure.add_subplot(rows, columns, index + 1))
        ax.get_legend().remove()
        ax.set(title=f"{name}: {policy.gate}", xlabel="")
        ax.set_xticks(
            ax.get_xticks()[::2], [text.get_text() for text in ax.get_xticklabels()[::2]], size="small"
        )
        if len({signal for _, _, signal in panels}) == 1:
            figure.supylabel(ax.get_ylabel())
            ax.set_ylabel("")
    figure.supxlabel("date")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def table(found):
    columns = [
        "beta0",
        "gamma",
        "lambda",
        "nu",
        "mu",
        "N",
        "delay",
        "delay_low",
        "delay_high",
        "objective",
        "gate",
    ]
    rows = pd.DataFrame([{"state": name, **each.to_dict()} for name, each in found.items()])
    return rows[["state", *columns, "gate_survives", "safety_survives"]].round(dict.fromkeys(columns[:5], 3))


def results():
    four = [
        (name, each, signal) for name, each in policies(tuple(PAPER)).items() for signal in ("u", "H", "D")
    ]
    yield "fig6", "Four states. The dashed lines are the limits and the 30-day gate.", multiples(four, 3, 2.3)
    figure, ax = plt.subplots(figsize=(8, 6.2))
    ddecbf.plot_tile_map(policies(), ax=ax)
    yield "fig8-map", "The classes. This is a research model, and no public health advice.", figure
    for signal, stem in SIGNALS.items():
        panels = [(name, each, signal) for name, each in policies().items()]
        yield (
            stem,
            "Every state with enough data, under the barriers and the references.",
            multiples(panels, 4, 1.8),
        )
    yield (
        "table2",
        "The fitted parameters, and whether class and safety survive a delay off by 33 %.",
        table(policies()),
    )


def four_states():
    rows = table(policies(tuple(PAPER)))
    rows = rows.assign(N=(rows["N"] / 1e6).round(2), paper=list(PAPER.values()))
    rows = rows[["state", "beta0", "gamma", "lambda", "nu", "mu", "N", "delay", "gate", "paper"]].round(2)
    return rows.rename(columns={"N": "N (millions)", "gate": "our class", "paper": "the paper's"})


def claims():
    # With no populations nothing is fitted, and the reasons show which regions have enough data.
    enough = sum("too little data" not in reason for reason in ddecbf.policies(data(), {}).values())
    yield (
        "Appendix H: 27 states have 50 days of data.",
        f"The file as published on 31 May 2020 has {enough}.",
        judged(enough == 27),
    )
    found = policies(tuple(PAPER))
    same = [name for name, each in found.items() if each.gate == PAPER[name]]
    yield (
        "Fig. 6: California holds, Michigan opens, New York opens slowly, Texas closes.",
        f"The class is the same for {', '.join(same) or 'none'}; see the table below.",
        judged(len(same) == len(PAPER)),
    )
    ratios = [
        found[name].runs["linear"]["D"][-1] / found[name].runs["barrier"]["D"][-1] for name in ("CA", "TX")
    ]
    yield (
        "Fig. 6: a linear reopening more than doubles deaths in California and Texas.",
        f"It multiplies them by {ratios[0]:.2f} and {ratios[1]:.2f} within a year.",
        judged(min(ratios) > 2),
    )
    yield (
        "Table 2: the parameters of each state.",
        "Ours are not compared with them.",
        "not checked",
    )
