"""Writing a page of measured figures."""

import platform
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import bayes_r0 as br
from bayes_r0.engine.turns import available_cores
from bayes_r0.errors import warning_codes
from bayes_r0.storage.atomic import write_text
from bayes_r0.versions import versions

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "results"


def table(rows: Iterable[Mapping[str, Any]]) -> str:
    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([str(row.get(name, "")) for name in names] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def numbers(values: Any, digits: int = 2) -> str:
    return ", ".join(f"{x:.{digits}f}" for x in np.ravel(values))


def interval(fit: br.Fit, infection: str | None = None) -> str:
    r0 = br.Estimate.of(fit.r0_draws(infection))
    return f"{r0.median:.2f} ({r0.lower:.2f}–{r0.upper:.2f})"


def warned(fit: br.Fit) -> str:
    return warning_codes(fit.warnings)


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else []
    name = next((x.split(":")[1].strip() for x in lines if x.startswith("model name")), platform.machine())
    v = versions()
    return f"{available_cores()} cores ({name}), Python {v['python']}, PyMC {v['pymc']}, nutpie {v['nutpie']}"


def write_page(name: str, title: str, command: str, *parts: str) -> None:
    made = f"`{command}` writes this page. Measured on {machine()}."
    write_text(ROOT / "docs" / name, "\n\n".join([f"# {title}", made, *(part.strip() for part in parts)]) + "\n")
    print(f"Wrote docs/{name}")
