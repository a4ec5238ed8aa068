"""Bounds on what must fit in memory, and on waiting. The docs state them for users."""

MAX_RECORD_SIZE = 64 * 2**20
MEMORY = 32 * 2**20  # for all that is sorted or looked up; the rest waits on disk
MAX_DEPTH = 100
MAX_DIGITS = 4_000  # Python refuses to convert integers of more than 4,300
MAX_TYPES = 20_000
MAX_DECLARED_ATTRIBUTES = 500_000
MAX_DECLARED_CHARACTERS = 32_000_000

LOCK_TIMEOUT = 10  # in seconds: how long to wait for another program that uses a database
