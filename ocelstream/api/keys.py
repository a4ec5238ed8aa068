"""The secret key of `pseudonymise`, for the command line."""

from ocelstream.stages.pseudonymise import checked_key
from ocelstream.storage.key_files import make_key, read_key

__all__ = ["checked_key", "make_key", "read_key"]
