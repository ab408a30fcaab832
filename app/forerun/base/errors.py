"""Errors whose message is for the user. It names the cause, the place and the remedy."""


class ForerunError(Exception):
    status = 500


class MalformedError(ForerunError):
    """The body cannot be read. Collectors drop a batch for this status, and never resend it."""

    status = 400


class TooLargeError(ForerunError):
    status = 413


class InvalidError(ForerunError):
    """The request is well formed, and cannot be carried out as it stands."""

    status = 422


class NotFoundError(ForerunError):
    status = 404


class ConflictError(ForerunError):
    status = 409


class UnavailableError(ForerunError):
    """Trouble that may pass. The same request can be sent again."""

    status = 503


class StartupError(ForerunError):
    """The service cannot start with these settings or this store."""


def quote(value: object) -> str:
    """A user's value as it appears in a message: escaped, and cut if long."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
