"""Runs a plan, which is an input and the steps over it, into an output.

A format cuts its sections into spans, `task.py` turns a span into a part, and `loop.py` takes the
parts in order. This process, a pool and a cluster differ in where a task runs and its part lies.
"""
