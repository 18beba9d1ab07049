"""The one exception that callers need to know."""


class RetargetError(Exception):
    """Retargeting could not be done. The message names the cause and the fix."""
