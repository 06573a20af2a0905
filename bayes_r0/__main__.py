"""`python -m bayes_r0` is the command `bayes-r0`."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
