"""The former name of `SplitTable`."""

from ddsopf.uncertainty.split import SplitTable as History

__all__ = ["History"]
