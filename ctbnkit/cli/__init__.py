"""The command line. Until the arguments are parsed it imports nothing heavy, so `--help` answers at once."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from ctbnkit.cli.messages import FAILED, INTERRUPTED, in_command_line_terms, plain_warnings, say
from ctbnkit.cli.parser import build_parser

_PIPE_CLOSED = 141  # as if ended by SIGPIPE


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help()
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would write a redirected table in its code page
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        with plain_warnings(options) as doubts:
            import_module(f"ctbnkit.cli.{options.command}").run(options)
        sys.stdout.flush()
        for doubt in doubts:
            say(doubt)
        return 0
    except KeyboardInterrupt as stop:
        say(" ".join(["Interrupted.", *getattr(stop, "__notes__", ())]))
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at exit
        return _PIPE_CLOSED
    except (ValueError, OSError, ImportError, MemoryError) as fault:
        say(" ".join(["ctbnkit: error:", _describe(fault, options), *getattr(fault, "__notes__", ())]))
        return FAILED


def _describe(fault: Exception, options: Namespace) -> str:
    if isinstance(fault, MemoryError):
        return "There is not enough memory for this. Ask for fewer draws, subjects or times."
    if isinstance(fault, OSError) and fault.strerror:
        return f"{fault.filename or 'The result cannot be written'}: {fault.strerror}."
    return in_command_line_terms(str(fault), options)
