"""The commented spec, and the simulated files that it reads."""

from importlib.resources import files
from pathlib import Path

from ..errors import InputError
from ..storage.atomic import write_text

EXAMPLE = Path(str(files(__package__) / "example"))
DATA_FILES = ("simulated-sera.csv", "simulated-contacts.csv")


def write_example(path: Path) -> list[Path]:
    """Write the commented spec, and beside it the simulated files that it reads. Nothing is overwritten."""
    if path.exists():
        raise InputError(f"{path} exists already, and was left as it is. Give another name.")
    sources = {path: "analysis.toml"} | {path.parent / name: name for name in DATA_FILES}
    new = [target for target in sources if not target.exists()]
    for target in new:
        write_text(target, (EXAMPLE / sources[target]).read_text("utf-8"))
    return new
