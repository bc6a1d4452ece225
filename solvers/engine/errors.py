"""Errors of a run whose input was valid."""


class RunError(RuntimeError):
    """The run failed. The message says when, and the likely cause."""


class BlowUpError(RunError):
    """Paths left all bounds."""


class ClusterLostError(RunError):
    """The cluster stopped working. The run can be resumed."""
