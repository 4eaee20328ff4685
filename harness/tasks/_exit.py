"""How the command line ends. The entry point needs this before anything heavy is imported."""

import enum

OUT_OF_MEMORY = "Memory ran out. Allow the run more memory, or give it a random sample of the rows."


class Exit(enum.IntEnum):
    OK = 0
    # A failed verification, a monitor alarm or an unmet min_coverage.
    FAILED = 1
    BAD_INPUT = 2
    # A bug, here or in a plugin. It must not be mistaken for an alarm.
    CRASHED = 3
    INTERRUPTED = 130
