"""The ``ame`` program."""

import signal
import sys

from ._native import run_program


def main() -> None:
    # Python's own handler would wait for the work to end.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(run_program(["ame", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
