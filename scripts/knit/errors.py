"""The error that the package's commands report in one line, without a traceback."""


class LabError(Exception):
    """A command failed, an input was bad, or something that was waited for did not happen."""
