"""What JSON, JSON Lines and XML share: sections of text, their blocks and spans, and the sink."""
