"""What fastepi raises and warns."""


class FastepiError(Exception):
    """Base of every error that fastepi raises on purpose."""


class ModelError(FastepiError, ValueError):
    """A model's equations, function or file cannot be used as given."""


class InputError(FastepiError, ValueError):
    """An argument has a wrong name, shape or value."""


class LimitError(FastepiError, ValueError):
    """A model, an input or a result is larger than fastepi or the machine can hold."""


class AnalysisError(FastepiError, ValueError):
    """The question has no answer for this model, such as R0 with no disease-free state."""


class StoreError(FastepiError, ValueError):
    """A sweep store cannot be opened, resumed or written."""


class MissingExtraError(FastepiError, ImportError):
    """An optional dependency is not installed."""


class IntegrationWarning(RuntimeWarning):
    """Some trajectories of a batch failed; their statuses say which and why."""
