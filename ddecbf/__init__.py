"""Control barrier functions on late data.

The names in `__init__.pyi`, and `ddecbf.testing`, are the public API.
"""

import lazy_loader

# Each name is imported when it is first used, so that a command loads only what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
