"""What places the samples of the robust search: the structure `Enclosures` of `controller/settings.h`."""

import ctypes
import functools

import numpy as np
import symengine

from ..compile.intervals import Program, interval_library
from ..compile.validated import equations_of, validated_library
from ..compile.watches import SMOOTH_DEGREE, rough_parts, with_slopes
from ..kernel import address, plain_structure
from ..model.tape import record
from ..scenario.loop import Structure


class Enclosures:
    """The `parameters` are those that have a range. They are surveyed if the search `predicts` at all."""

    def __init__(self, structure: Structure, parameters: tuple[str, ...], predicts: bool) -> None:
        margins = structure.watched_law.margins
        sources = ("t", *structure.variables, *structure.law.inputs, *parameters)
        self._programs = [
            None
            if part == symengine.Integer(0)
            else Program(*with_slopes(record(part), sources), structure.numbers)
            for part in rough_parts(margins, sources, SMOOTH_DEGREE)
        ]
        self._addresses = np.array([each.address if each else 0 for each in self._programs], dtype=np.uintp)
        self.structure = plain_structure("Enclosures")(rough_terms=address(self._addresses))
        if any(self._programs):
            self.structure.enclose = ctypes.cast(interval_library().enclose, ctypes.c_void_p)
            self.structure.slot_count = max(each.operations for each in self._programs if each)
        if parameters and predicts and margins and structure.has_validated_flow:
            self._equations = equations_of(structure, parameters, margins)
            self.structure.equations = self._equations.address
            self.structure.survey = ctypes.cast(validated_library().survey_range, ctypes.c_void_p)


enclosures_of = functools.lru_cache(maxsize=256)(Enclosures)
