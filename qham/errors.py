"""The errors that qham raises. Each message names the cause and the mend."""


class QhamError(Exception):
    """The base of every error that qham raises."""


class ArgumentError(QhamError, ValueError):
    """An argument, or the content of a file, is not valid."""


class StateIndexError(ArgumentError, IndexError):
    """An index lies outside a basis."""


class UnsupportedError(ArgumentError, TypeError):
    """An operation has no meaning for an operator."""


class UnknownAttributeError(QhamError, AttributeError):
    """An operator has no such method."""


class ReducibleError(ArgumentError):
    """The chain has several closed classes, so the long-time answer depends on the start."""


class ConvergenceError(QhamError, ArithmeticError):
    """A float result could not be shown to meet its tolerance."""


class UndecidedError(QhamError, ArithmeticError):
    """An expression could be shown neither to be zero nor to differ from zero."""


class TooLargeError(QhamError, MemoryError):
    """The work would not fit in memory, and was refused before anything was allocated."""


class MissingExtraError(QhamError, ImportError):
    """An optional dependency is not installed."""


class ReadOnlyError(QhamError, AttributeError):
    """An attribute of a model, a counter or a space was to be changed."""
