"""The errors that a user can mend. Each message names the cause and the remedy."""


class ClassyError(Exception):
    """Root of every error that CLASSY raises on purpose."""


class InputError(ClassyError, ValueError):
    """A file, array or setting that cannot be used as it is."""


class NotFittedError(ClassyError, ValueError, AttributeError):
    """An estimator was used before `fit`."""


class Cancelled(ClassyError):
    """The user stopped a long task."""
