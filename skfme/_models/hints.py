from skfme._models.probing import likely_way_out

__all__ = ["likely_way_out"]
