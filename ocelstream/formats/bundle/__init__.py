"""The bundle: a table for each type and each kind of relation, in a ZIP archive or a folder."""

METADATA = "ocel-meta.json"
