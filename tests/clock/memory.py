import gc
from types import FunctionType, ModuleType


def count_objects(root, but=None):
    """How many objects `root` keeps alive, leaving out code and whatever only `but` holds."""
    seen, waiting = {id(but)}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | FunctionType | ModuleType):
            seen.add(id(item))
            waiting.extend(gc.get_referents(item))
    return len(seen)
