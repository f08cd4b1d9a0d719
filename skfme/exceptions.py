"""The warnings that skfme gives, so that they can be filtered by their class."""

from sklearn.exceptions import ConvergenceWarning

__all__ = [
    "AccuracyWarning",
    "InferenceWarning",
    "ModelWarning",
    "SkfmeWarning",
    "StepWarning",
]


class SkfmeWarning(UserWarning):
    """The base class of every warning that skfme gives.

    .. versionadded:: 0.2

    Examples
    --------
    This turns all of skfme's warnings into errors, and no others.

    >>> import warnings
    >>> from skfme.exceptions import SkfmeWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SkfmeWarning)
    """


class StepWarning(SkfmeWarning):
    """The step, or the rows that it is averaged over, may not be what you think.

    .. versionadded:: 0.2
    """


class ModelWarning(SkfmeWarning):
    """The model's response may not be what you think, or it does not match y.

    .. versionadded:: 0.2
    """


class InferenceWarning(SkfmeWarning):
    """An interval or a test may mislead.

    .. versionadded:: 0.2
    """


class AccuracyWarning(SkfmeWarning, ConvergenceWarning):
    """A number is less exact than usual, such as an NLM that did not settle.

    A filter for scikit-learn's :class:`~sklearn.exceptions.ConvergenceWarning` catches
    it too.

    .. versionadded:: 0.2
    """
