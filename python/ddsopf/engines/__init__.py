"""The engines, chosen by name."""

from ddsopf.engines.protocol import Engine
from ddsopf.errors import InputError

ENGINES = ("auto", "embedded", "julia")


def choose_engine(engine: str | Engine) -> Engine:
    """Resolve a name. `auto` is Julia once `ddsopf julia setup` has run, and embedded until then."""
    if not isinstance(engine, str):
        if not hasattr(engine, "power_flow"):
            raise InputError(f"engine must be one of {', '.join(ENGINES)} or a JuliaEngine, not {engine!r}")
        return engine
    if engine not in ENGINES:
        raise InputError(f"engine must be one of {', '.join(ENGINES)}, not {engine!r}")
    if engine != "embedded":
        from ddsopf.engines import julia

        if engine == "julia" or julia.is_set_up():
            return julia.JuliaEngine()
    from ddsopf.engines.embedded import EmbeddedEngine

    return EmbeddedEngine()
