"""The errors by which the store refuses a request. Each message is shown to the caller."""


class NotFound(LookupError):
    """Nothing has that name or id. The reply is 404."""


class Conflict(Exception):
    """The request cannot be met in the present state of what it names. The reply is 409."""


class Unavailable(Exception):
    """The request cannot be met now, and may be sent again later. The reply is 503."""
