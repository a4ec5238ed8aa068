"""The single table, `.ocel.csv`: a row for each event, and rows for objects between them."""
