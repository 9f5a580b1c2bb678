"""Batched AC power flow around one dispatch, compiled with Numba.

batch      the class: polishes the nominal point, checks buffers, shares rows among threads
kernel     the loop over samples, and when a sample stops
equations  mismatch, block LU and the voltage update
checks     the limits
tables     the network and dispatch as the kernel reads them
lanes      a number type that holds several samples
compiler   Numba's options and the cache
"""

from ddsopf.engines.embedded.flow.batch import BatchedPowerFlow

__all__ = ["BatchedPowerFlow"]
