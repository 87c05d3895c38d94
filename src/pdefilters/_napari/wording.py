"""The library's messages, for someone who has a window and no command line."""

import re


def without_flags(message: str) -> str:
    """Drop a message's closing advice if that names a flag of the command line."""
    return re.sub(r";[^;]* --[a-z].*", "", message)


def plain_words(error: Exception) -> str:
    """Return what to tell the user of an error."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this."
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return without_flags(str(error))
    return f"{type(error).__name__}: {error}"
