"""Runs the code blocks of the manual: python tests/manual.py PAGE, in an empty folder."""

import functools
import re
import shlex
import sys
from pathlib import Path
from unittest import mock

import bayes_r0 as br
from bayes_r0.analysis import run
from bayes_r0.cli import main


def run_page(page, names):
    """Every Python block and `bayes-r0` command, in order. An assessment fits only its first two rows."""
    quick = functools.partial(br.assess, rows=[])
    with mock.patch.object(br, "assess", quick), mock.patch.object(run, "assess", quick):
        for language, code in re.findall(r"(?s)```(\w*)\n(.*?)```", Path(page).read_text("utf-8")):
            assert language in ("python", "sh", "r"), (page, language)
            if language == "python":
                exec(compile(code, str(page), "exec"), names)
            for program, *arguments in (shlex.split(x, True) for x in code.splitlines() if language == "sh"):
                # The tests of installation run pip.
                assert program == "pip" or (program == "bayes-r0" and main(arguments) == 0)
    return names


if __name__ == "__main__":
    run_page(sys.argv[1], {})
