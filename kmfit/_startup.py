"""Lets Ctrl-C end the command quietly while NumPy and pandas load, before `main` can catch it."""

import signal
import sys
from pathlib import PurePath


def _is_the_command() -> bool:
    program = sys.argv[0] if getattr(sys, "argv", None) else ""
    if program == "-m":  # Python has yet to find the module, whose name precedes its arguments.
        return sys.orig_argv[-len(sys.argv)] in ("kmfit", "-mkmfit")
    return PurePath(program).name in ("kmfit", "kmfit.exe")


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
