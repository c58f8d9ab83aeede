"""Child processes that exchange pickled messages with their parent, and never outlive it.

The portfolio's workers, a study's launchers and PAO's worker are all of this kind. `multiprocessing` would not do:
it imports the caller's script again or forks its threads, and refuses to start from a daemonic process.
"""

from .child import Connection
from .parent import ChildProcess, describe_exit, find_python, read_tail
from .watchdog import kill_tree

__all__ = ["ChildProcess", "Connection", "describe_exit", "find_python", "kill_tree", "read_tail"]
