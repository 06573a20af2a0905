"""The command `bayes-r0`. The scientific libraries load only once a command needs them."""

import argparse
import errno
import io
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .errors import ConvergenceError, InputError, check_seed
from .versions import __version__

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_COMPILING = "The first fit on a machine also compiles, which takes some seconds."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-r0",
        description="Estimate R0 and the immunisation threshold from a serological survey.",
        epilog="Exit status: 0 done (read the warnings), 1 a model failed, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"bayes-r0 {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="fit a simulated survey, offline, and show its true R0")
    demo.add_argument("--seed", type=int, default=1, help="another seed gives another survey")
    init = commands.add_parser("init", help="write a commented spec, with simulated data to try it on")
    init.add_argument("spec", nargs="?", type=Path, default=Path("analysis.toml"), help="default: analysis.toml")
    check = commands.add_parser("check", help="read every input of a spec, and show how it was understood")
    check.add_argument("spec", type=Path, help="a TOML file")
    for name, text in (
        ("run", "run the analysis in a spec"),
        ("assess", "run only the analysis that we recommend, on the data of any spec"),
    ):
        run = commands.add_parser(name, help=text)
        run.add_argument("spec", type=Path, help="a TOML file")
        run.add_argument("--out", type=Path, metavar="DIR", help="write fits, results.csv and report.html; resumes")
        run.add_argument("--json", action="store_true", help="print the results as JSON")
        run.add_argument("--workers", type=int, default=1, metavar="N", help="fit N models at a time")
    return parser


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _execute(arguments: argparse.Namespace) -> int:
    if arguments.command == "init":
        from .analysis.example_files import write_example

        print(f"Wrote {', '.join(map(str, write_example(arguments.spec)))}.")
        print(f"Next: bayes-r0 run {arguments.spec} --out results")
        return 0
    if arguments.command == "check":
        from .analysis.check import check_spec

        print(found := check_spec(arguments.spec))
        return BAD_INPUT if found.problems else 0
    if arguments.command == "demo":
        from .analysis.demo import demo

        check_seed(arguments.seed, "--seed")
        _say(f"Fitting a simulated survey. {_COMPILING}")
        print(demo(arguments.seed))
        return 0
    from .analysis.run import run
    from .analysis.spec import read_spec

    if sys.stderr.isatty():
        _say(f"Reading {arguments.spec}. {_COMPILING}")
    analysis = run(read_spec(arguments.spec, arguments.command == "assess"), arguments.out, arguments.workers, _say)
    print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if arguments.json else analysis)
    return FAILED if analysis.failed or (analysis.assessment and analysis.assessment.failed) else 0


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # legacy Windows consoles have no Greek
    try:
        return _execute(arguments)
    except KeyboardInterrupt:
        kept = " Finished fits are saved; the same command resumes, and then writes the report."
        _say("Interrupted." + kept * bool(getattr(arguments, "out", None)))
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("BAYES_R0_DEBUG"):
            raise
        if isinstance(error, InputError | ConvergenceError):
            _say(f"bayes-r0: {error}")
        elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG, errno.EROFS, errno.EACCES):
            _say(f"bayes-r0: {error.filename or 'A file'} cannot be written ({error.strerror}). Check the disk.")
        else:
            _say(f"bayes-r0: unexpected {type(error).__name__}: {error}. Set BAYES_R0_DEBUG=1 to see where.")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
