"""An executor on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from ddsopf.errors import EngineError, InputError


@contextmanager
def dask_executor(address: str, *, timeout: float = 10.0) -> Iterator[Executor]:
    """Connect to a running scheduler, waiting `timeout` seconds for it and again for its first worker."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"a scheduler's address looks like tcp://HOST:8786, not {address!r}")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask: run pip install 'ddsopf[dask]'") from error
    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler` and give "
            "the address that it prints, such as tcp://HOST:8786"
        ) from error
    try:
        try:
            client.wait_for_workers(1, timeout=timeout)
        except TimeoutError as error:
            raise EngineError(
                f"the Dask scheduler at {address} has no workers. Start some with `dask worker {address}`"
            ) from error
        yield client.get_executor(pure=False)
    finally:
        client.close()
