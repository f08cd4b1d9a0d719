from skfme._models.response import Responses

__all__ = ["Responses"]
