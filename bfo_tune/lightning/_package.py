"""Lightning itself, as `pl`. It is published under two names, and either will do."""

from importlib.util import find_spec

if find_spec("lightning"):
    import lightning.pytorch as pl
else:
    import pytorch_lightning as pl  # type: ignore[no-redef]

__all__ = ["pl"]
