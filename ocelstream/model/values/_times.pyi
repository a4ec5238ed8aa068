# Only other compiled modules use this one. `_times.pxd` says what it has.
