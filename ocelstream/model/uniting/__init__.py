"""What happens when two logs meet, as in `merge`, `diff`, `repair` and an append."""
