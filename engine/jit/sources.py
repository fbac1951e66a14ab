"""What a cached kernel was made from.

numba looks only at the kernel's own file. After an upgrade it would go on using the old code of a
helper, or the old value of a constant, from another file.
"""

import hashlib
import re
import sys
from functools import cache

_IMPORT = re.compile(r"^from (tickhawk\S*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def digest(name: str) -> str:
    """Of a loaded module's source; if it holds compiled code, of what it imports from us too."""
    loader = getattr(sys.modules.get(name), "__loader__", None)
    if not (source := loader and hasattr(loader, "get_source") and loader.get_source(name)):
        return ""
    imports = _IMPORT.findall(source)
    if any(module.startswith("tickhawk.engine.jit") for module, _ in imports):
        for module, names in imports:
            parts = (f"{module}.{part}" for part in re.findall(r"\w+", names))
            source += "".join(map(digest, [module, *filter(sys.modules.get, parts)]))
    return hashlib.sha256(source.encode()).hexdigest()
