"""The one part of jitcdde that the kernel uses: the C function of its step, from its template.

`kernel/steppers/bogacki_shampine.c` includes it.
"""

import functools
import importlib.util
import re
from pathlib import Path

from ..errors import CompileError


@functools.cache
def step_function() -> str:
    package = importlib.util.find_spec("jitcdde")
    if not (package and package.origin):
        raise CompileError("jitcdde is not installed; install ddecbf with its dependencies.")
    template = Path(package.origin).with_name("jitced_template.c").read_text("utf-8")
    # The optional parts serve Lyapunov exponents, symbolic delays and parameters, and OpenMP.
    template = re.sub(
        r"{% (if|for) [^%]*%}(?:(?!{%).)*{% end\1 %}|#pragma omp[^\n]*", "", template, flags=re.S
    )
    found = re.search(r"^[^\n#;]*\bget_next_step\(dde_integrator[^\n]*\n\{.*?^}", template, re.S | re.M)
    if not found:
        raise CompileError("This version of jitcdde is not known here; install one of its series 1.8.")
    return found[0].replace("{{n}}", "DIMENSION") + "\n"
