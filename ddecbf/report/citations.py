"""BibTeX for the package, and for the methods that a scenario uses."""

import re
from pathlib import Path

from ..model.catalogue import catalogue_name
from ..scenario.loop import loop_of
from ..scenario.methods import DORMAND_PRINCE, ESDIRK
from ..scenario.reader import bundled, load
from ..scenario.scenario import Scenario, check_scenario
from ..version import __version__

_PACKAGE = f"""@misc{{ddecbf,
  author = {{{{The ddecbf developers}}}},
  title = {{ddecbf: Control Barrier Functions on Late Data}},
  note = {{Software, version {__version__}}}
}}"""
# The bundled scenarios whose model, or whose kind of barrier, comes from a paper.
_SOURCES = {
    "cruise": "ames2014cruise",
    "incidence": "kiss2023functionals",
    "lagging-truck": "molnar2022truck",
    "leader": "molnar2023environment",
    "pendulum": "alan2023vehicles",
    "truck": "molnar2022truck",
}


def cite(scenario: Scenario | None = None) -> str:
    """BibTeX entries for the package, for jitcdde, whose step it uses, and for this scenario's papers.

    Parameters
    ----------
    scenario : Scenario, optional
        Without one, the only paper on the method is Molnár et al. (2021).

    Returns
    -------
    str
        The text of a `.bib` file.

    Raises
    ------
    InputError
        If `scenario` is no `Scenario`.

    Examples
    --------
    >>> import ddecbf
    >>> "butler_optimal" in ddecbf.cite(ddecbf.load("bivirus"))
    True
    """
    used = {"ansmann2018jitcdde": True, "molnar2021delays": scenario is None}
    if scenario is not None:
        name, loop = catalogue_name(check_scenario(scenario).model), loop_of(scenario)
        guarded = bool(scenario.barriers and scenario.model.inputs)
        used |= {
            "molnar2021delays": guarded or name in ("sir", "seir", "sihrd"),
            "ames2020interventions": name == "sihrd",
            "kolathaya2019issf": guarded,
            "butler_optimal": name == "bivirus",
            "mestres2022testing": name == "testing",
        }
        used |= {key: True for each, key in _SOURCES.items() if scenario.model == load(bundled()[each]).model}
        used["bekiaris2017multiinput"] = len(loop.input_delays.distinct) > 1 and loop.predictor.predicts
        used["dormand1980family"] = scenario.solver.method == DORMAND_PRINCE
        used["kennedy2003additive"] = scenario.solver.method == ESDIRK
        hocbfs = [guard.hocbf for guard in loop.guards.values() if guard.hocbf]
        high_order = any(len(hocbf.orders) > 1 for hocbf in hocbfs)
        used |= dict.fromkeys(["nguyen2016exponential", "xiao2022hocbf"], high_order)
        used |= dict.fromkeys(["berz1998verified", "kuhn1998wrapping"], not loop.why_no_proof)
        used |= dict.fromkeys(["gurriet2018online", "agrawal2024gatekeeper"], bool(loop.backup))
        used |= dict.fromkeys([loop.predictor.citation, loop.controller.citation], True)
    entries = Path(__file__).with_name("references.bib").read_text("utf-8").strip().split("\n\n")
    return "\n\n".join([_PACKAGE, *(each for each in entries if used.get(re.split("[{,]", each)[1]))]) + "\n"
