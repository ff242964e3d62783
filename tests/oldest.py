"""Prints a pin at the lower bound of each requirement that the tests install, for `tests/run --oldest`."""

import re
import tomllib
from pathlib import Path


def pins(project, requirements):
    for requirement in requirements:
        if own := re.fullmatch(rf"{project['name']}\[(.*)\]", requirement):
            for extra in own[1].split(","):
                yield from pins(project, project["optional-dependencies"][extra.strip()])
        elif bound := re.match(r"([\w.-]+).*?>=\s*([\w.]+)", requirement):
            yield f"{bound[1]}=={bound[2]}"
        else:
            raise SystemExit(f"pyproject.toml: {requirement} has no lower bound.")


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    print(*pins(project, [*project["dependencies"], f"{project['name']}[test]"]))
