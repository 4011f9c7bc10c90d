"""How often Python looks for garbage in the processes that are Hypnobeat's own."""

import gc

_NEW_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def collect_garbage_seldom() -> None:
    """By default Python looks after every 700 new objects, which takes a third of the time of our imports."""
    gc.set_threshold(_NEW_OBJECTS_BETWEEN_COLLECTIONS)
