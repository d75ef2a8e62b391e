"""The `lcpm` command. Nothing else in the package prints."""

import io
import os
import signal
import sys
from types import FrameType


def main() -> None:
    interrupted = False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # It was closed, but the files can still be written.
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from lcpm_py.cli.app import app

        # On Windows the default would expand the ~ and * of a formula, as if it were a path.
        app(prog_name="lcpm", windows_expand_args=False)
    except BaseException:
        # A library that is interrupted while it loads may raise any error in its place.
        if interrupted:
            sys.exit(130)
        raise
