"""The report as one self-contained file."""

import datetime
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ...data.study import Study
from ...errors import check_choice
from ...readers.limits import existing_file
from ...report.html import as_page
from ...storage.atomic import check_replaceable, write_text
from ...vaccination.plan import Plan
from ...versions import versions
from ..planning import check_plan
from .chapters import assumption_chapters, detail_chapters, fit_chapter, vaccination_chapters
from .contents import Contents
from .methods import methods_chapter
from .plain import plain_lines
from .verdict import verdicts


def report_page(contents: Contents) -> str:
    failed = [f"The model {name} failed, and is missing from every result below." for name in contents.failed]
    if contents.assessment and contents.assessment.failed:
        failed.append("Some changes of assumption could not be fitted. They are marked as failed below.")
    return as_page(
        title=contents.title,
        made=datetime.datetime.now().astimezone().strftime("%Y-%m-%d at %H:%M %Z"),
        failures=[*failed, *plain_lines(contents.warnings, contents.own_words)],
        verdicts=verdicts(contents),
        chapters=[
            fit_chapter(contents),
            *assumption_chapters(contents),
            *vaccination_chapters(contents),
            methods_chapter(contents),
        ],
        details=list(detail_chapters(contents)),
        versions=versions(),
    )


def is_report(path: Path) -> bool:
    """Whether any release of this package wrote the page."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 1000, 0))
        return b'<p class="small">Made with bayes_r0 ' in stream.read()


class Reported:
    """Lets a result write the report."""

    study: Study

    def contents(self) -> Contents:
        raise NotImplementedError

    def report(
        self,
        path: str | PathLike[str],
        title: str | None = None,
        *,
        files: Iterable[str | PathLike[str]] = (),
        **vaccination: Any,
    ) -> None:
        """Write the report that `bayes-r0 run` writes. It replaces only an earlier report.

        `files` are the input files, which it lists with their checksums. `vaccination` takes the keys of a spec's
        table [vaccination], such as `efficacy=0.95, coverage=0.9, age=1.25`.
        """
        for key in vaccination:
            check_choice("A setting of the vaccine", key, list(Plan.__dataclass_fields__))
        check_replaceable(Path(path).expanduser(), is_report)
        named = [files] if isinstance(files, str | PathLike) else files
        contents = replace(
            self.contents(),
            plan=check_plan(Plan(**vaccination), self.study),
            files={existing_file(name): "It was read in Python, as the Methods describe." for name in named},
        )
        write_text(path, report_page(replace(contents, title=title or contents.title)))
