"""Old names, until all modules import from `skfme._models.origins`."""

from skfme._models.origins import Binned, Function, Mapped, Mixed, Opaque, Origin

__all__ = ["Binned", "Function", "Mapped", "Mixed", "Opaque", "Origin"]
