"""Batched AC power flow around one dispatch, compiled with Numba.

batch       the affine response's class: polishes the nominal point, and runs two attempts
kernel      its loop over samples, and when a sample stops
tables      its dispatch as the kernel reads it
equations   mismatch, block LU and the voltage update
checks      the limits
saturating  the saturating response and outages; compiled apart, and only when used
rows        the caller's rows: shared among threads, turned into lanes and back
lanes       a number type that holds several samples
compiler    Numba's options and the cache
"""

from ddsopf.engines.embedded.flow.batch import BatchedPowerFlow

__all__ = ["BatchedPowerFlow"]
