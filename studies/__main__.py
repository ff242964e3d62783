"""Runs the studies, and writes their figures, their tables and one index."""

import hashlib
import importlib
import json
import os
import platform
import time
from importlib import metadata
from pathlib import Path

import click
import jinja2
import matplotlib.pyplot as plt
import pandas as pd

import ddecbf

from . import documents
from .common import MissingData

NAMES = ["molnar", "molnar_fit", "ames", "ames_states", "butler", "mestres", "mestres_fit"]
NAMES += ["bounds", "mismatch", "spread", "robust", "backup", "caution", "agents", "gallery"]
NAMES += ["mujoco_arm", "backtest", "benchmark", "benchmark_live", "methods"]
HERE = Path(__file__).parent


def saved(item, stem):
    """Writes one result, and returns what the index shows of it."""
    if isinstance(item, ddecbf.Scenario):
        item.save(stem.with_suffix(".toml"))
        return {"files": ["toml"]}
    if isinstance(item, pd.DataFrame):
        item.to_csv(stem.with_suffix(".csv"), index=False)
        shown = item.map(documents.cell)
        stem.with_suffix(".tex").write_text(shown.to_latex(index=False, escape=True), "utf-8")
        return {"files": ["csv", "tex"], "rows": [list(shown.columns), *shown.to_numpy().tolist()]}
    item.savefig(stem.with_suffix(".svg"), metadata={"Date": None})
    item.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
    plt.close(item)
    return {"files": ["svg", "pdf"]}


def run(name, out):
    module, folder = importlib.import_module(f"{__package__}.{name}"), out / name
    folder.mkdir(parents=True, exist_ok=True)
    entry = {"name": name, "title": module.__doc__.splitlines()[0], "results": []}
    try:
        results = list(module.results())
        if hasattr(module, "claims"):
            results.append(("claims", "The paper's claims, and what we find.", documents.claims_of(module)()))
    except MissingData as reason:
        return entry | {"skipped": str(reason)}
    entry["results"] = [
        {"stem": stem, "caption": text, **saved(item, folder / stem)} for stem, text, item in results
    ]
    (folder / "provenance.json").write_text(json.dumps(provenance(), indent=2))
    (folder / "entry.json").write_text(json.dumps(entry))
    return entry


def provenance():
    files = sorted(Path(os.environ["DDECBF_DATA"]).glob("*.csv")) if "DDECBF_DATA" in os.environ else []
    libraries = ("ddecbf", "jitcdde", "symengine", "numpy", "scipy")
    return {
        "format": 1,
        "versions": {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in libraries},
        },
        "solver": vars(ddecbf.Solver()),
        "seed": 0,
        "data": {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files},
    }


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--out", type=click.Path(path_type=Path), default="results/studies", show_default=True)
@click.option("--update-docs", is_flag=True, help="Compute the tables in docs/ instead.")
def main(names, out, update_docs):
    """Run all studies, or those named."""
    plt.switch_backend("agg")
    plt.style.use(HERE / "paper.mplstyle")
    if update_docs:
        for figure in documents.FIGURES:
            try:
                documents.update_figure(figure)
            except MissingData as reason:
                click.echo(f"{figure}: skipped; {reason}")
        for table in (*documents.TABLES, *documents.SLOW_TABLES):
            try:
                documents.update(table)
            except MissingData as reason:
                click.echo(f"{table}: skipped; {reason}")
        return
    # The index keeps the studies of earlier runs.
    entries = {path.parent.name: json.loads(path.read_text()) for path in out.glob("*/entry.json")}
    for name in names or NAMES:
        began, entry = time.perf_counter(), run(name, out)
        outcome = (
            f"skipped; {entry['skipped']}" if "skipped" in entry else f"{time.perf_counter() - began:.0f} s"
        )
        click.echo(f"{name}: {outcome}")
        entries[name] = entries.get(name, entry) if "skipped" in entry else entry
    template = jinja2.Template((HERE / "index.html").read_text("utf-8"), autoescape=True)
    (out / "index.html").write_text(
        template.render(entries=[entries[n] for n in NAMES if n in entries]), "utf-8"
    )
    click.echo(f"Index: {out / 'index.html'}")


if __name__ == "__main__":
    main()
