"""Why a request is refused, besides a plain `InputError` for a value that cannot be used."""

from edge.errors import InputError


class ForbiddenError(InputError):
    """The caller lacks the right."""


class NotFoundError(InputError):
    """There is no such device or event, or none that the caller may see."""


class ConflictError(InputError):
    """The request is sound, but this site or its present state does not allow it."""
