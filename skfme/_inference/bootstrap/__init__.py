"""The bootstrap. Pickles name `bootstrap_ame` by the path of this package."""

from skfme._inference.bootstrap.interval import bootstrap_ame
from skfme._inference.bootstrap.resampling import Levels, bootstrap

__all__ = ["Levels", "bootstrap", "bootstrap_ame"]
