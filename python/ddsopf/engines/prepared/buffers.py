"""The check of a caller's arrays."""

from ddsopf.arrays import Floats
from ddsopf.engines.prepared.layout import Layout
from ddsopf.engines.protocol import FlowBuffers


def check_buffers(layout: Layout, entries: int, changes: Floats, out: FlowBuffers) -> None:
    """The kernels check no index, so a wrong buffer must never reach them."""
    samples = len(changes)
    for name, array, dtype, shape in (
        ("changes", changes, "float64", (samples, entries)),
        ("converged", out.converged, "bool", (samples,)),
        ("violated", out.violated, "bool", (samples,)),
        ("values", out.values, "float64", (samples, len(layout.lower))),
        ("voltage", out.voltage, "complex128", (samples, len(layout.place))),
    ):
        if array is None:
            continue
        if array.dtype != dtype or array.shape != shape:
            raise ValueError(f"{name} must be {dtype} of shape {shape}, not {array.dtype} {array.shape}")
        if not (array.flags.c_contiguous and array.flags.aligned):
            raise ValueError(f"{name} must be C-contiguous and aligned")
        if array is not changes and not array.flags.writeable:
            raise ValueError(f"{name} must be writeable")
