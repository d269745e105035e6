"""The command line. Only the standard library is imported until there is something to solve."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence

from unsaddle._cli.arguments import parse_ampl_options, parse_command
from unsaddle._extras import MissingExtraError

_BAD_INPUT = 2
_INTERRUPTED = 130  # as a shell reports SIGINT
_PIPE_CLOSED = 141  # and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code: 0 if solved, 1 if not, 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a model's names need not suit its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            code = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:  # outside the solve, which returns its best point instead
        _complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # as under `| head`. Python would flush again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        _complain(f"error: {error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, MissingExtraError) as error:
        _complain(f"error: {error}")
    except MemoryError:
        _complain("error: the problem does not fit in memory")
    return _BAD_INPUT


def _run(words: list[str]) -> int:
    if "-AMPL" in words:
        words.remove("-AMPL")
        if not words:
            raise ValueError("no file was given. Usage: unsaddle STUB -AMPL [key=value ...]")
        settings = parse_ampl_options(os.environ.get("unsaddle_options", ""), words[1:])  # noqa: SIM112
        from unsaddle._cli.commands import answer_ampl

        return answer_ampl(words[0], settings)
    command = parse_command(words)
    from unsaddle._cli.commands import run

    return run(command)


def _complain(text: str) -> None:
    print(f"unsaddle: {text}", file=sys.stderr)
