"""Reading, writing and converting: where sources, formats and outputs are put together."""
