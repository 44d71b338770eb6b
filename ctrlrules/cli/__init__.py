"""The command line: argument parsing and printing only."""

import io
import os
import sys
from collections.abc import Sequence

from ._arguments import parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. An error is one line on standard error, and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        from ._commands import run  # python-control is slow to import, and --help needs none of it

        print(run(options), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, OSError) as error:
        print(f"ctrlrules: error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return int(options.status)
