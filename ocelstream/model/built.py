"""What `build` and the writer of its records tell each other, beside the records."""

from dataclasses import dataclass, field


@dataclass
class BlockCount:
    """What one block of a mapping has made of its table's rows."""

    block: str
    table: str
    rows: int = 0
    made: int = 0  # events or objects, each of which may have several rows
    skipped: int = 0
    rejected: int = 0


@dataclass
class Built:
    # From `build`, by the time of its first record:
    snapshots: dict[str, set[str]] = field(default_factory=dict)  # attributes, by object type
    counts: list[BlockCount] = field(default_factory=list)
    # To `build`, before it is started:
    outputs: list[str] = field(default_factory=list)  # files that must not be among its tables
    wants_plain_ids: bool = False
    wants_spellings: bool = False  # see `Spelt`
    wants_repeats: bool = False  # of snapshots, for an append to judge against the log

    def through_stage(self) -> "Built":
        """A stage is not ready for what a writer may want, so such wishes go unheard."""
        return Built(self.snapshots, self.counts, self.outputs)
