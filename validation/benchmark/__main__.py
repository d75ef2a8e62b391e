"""Time lcpm_py beside each installed peer, and print the results as Markdown."""

import argparse
import shlex
import sys
from fnmatch import fnmatch

from validation.benchmark import imports, plan, report, runner, waits

COMMAND = "python -m validation.benchmark"
NAMES = (*plan.WORKS, *waits.PAIRS, imports.WORK)


def matching_works(pattern: str) -> list[str]:
    names = [name for name in NAMES if fnmatch(name, pattern)]
    if not names:
        raise argparse.ArgumentTypeError(f"no work matches {pattern!r}: {', '.join(NAMES)}")
    return names


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog=COMMAND, description=__doc__)
    parser.add_argument(
        "works",
        nargs="*",
        type=matching_works,
        metavar="WORK",
        help=f"a name, or a pattern such as 'summary-*', of: {', '.join(NAMES)}. By default all "
        f"but {', '.join(plan.ON_REQUEST)}",
    )
    parser.add_argument("--skip-slow", action="store_true", help="skip peers that take 5 s or more")
    parser.add_argument("--skip-peers", action="store_true", help="time lcpm_py alone")
    parser.add_argument(
        "--timeout",
        type=float,
        default=600,
        metavar="SECONDS",
        help="limit on each fitter's process, warm-up and repeats included (default: %(default)s)",
    )
    parser.add_argument(
        "--rounds",
        type=int,
        default=1,
        help="let the fitters of a work take this many turns, and keep the best of each",
    )
    return parser.parse_args()


def main() -> None:
    options = vars(parse_arguments())
    chosen = {name for matches in options.pop("works") for name in matches}
    chosen = chosen or set(NAMES) - set(plan.ON_REQUEST)
    results = {name: runner.measure_work(name, **options) for name in NAMES if name in chosen}
    print(report.render(results, f"{COMMAND} {shlex.join(sys.argv[1:])}".strip()))


if __name__ == "__main__":
    main()
