"""The command line: arguments in, one library call, messages out.

Commands import the library when they run, so that `--help` and completion are quick.
"""
