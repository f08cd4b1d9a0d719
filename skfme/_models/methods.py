from skfme._models.response import METHODS

__all__ = ["METHODS"]
