"""The package's exceptions. Each message names the cause, the place and what to do."""


class DDSOPFError(Exception):
    """The root of every error that ddsopf raises on purpose."""


class InputError(DDSOPFError):
    """A file, table, option or path that cannot be used as given."""


class EngineError(DDSOPFError):
    """An engine is missing or its solver failed. This says nothing about feasibility."""
