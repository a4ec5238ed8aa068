"""How records come into being: decoded from a reader's raw fields, or shaped from a program's."""
