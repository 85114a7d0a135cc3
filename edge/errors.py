"""Errors that a user can act on. The command prints them without a traceback."""


class EdgewattError(Exception):
    """Something went wrong, and the message says what to do about it."""

    exit_status = 1


class InputError(EdgewattError):
    """A file, flag or value that cannot be used."""

    exit_status = 2


class SolverError(EdgewattError):
    """A solver cannot be built or loaded, or gave no answer that passed its check."""


class DeviceError(EdgewattError):
    """A device cannot be reached, or refused a request."""


def describe(error: BaseException) -> str:
    """One line for a log: our own errors speak for themselves, others need their type."""
    if isinstance(error, EdgewattError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")
