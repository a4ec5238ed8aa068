# Only other compiled modules use this one. `_blocks.pxd` says what it has.
