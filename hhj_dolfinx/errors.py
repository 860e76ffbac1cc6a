"""The package's exceptions. Each is raised on every rank."""


class InputError(ValueError):
    """The plate, a file or an argument is wrong. The message names the cause."""


class SolverError(RuntimeError):
    """A solve failed, or round-off left an answer that cannot be trusted."""
