"""The output of `build --preview`."""

from collections.abc import Iterable, Iterator

from ocelstream.api.building import BlockPreview
from ocelstream.cli.layout import TableLine, table
from ocelstream.cli.messages import describe_block
from ocelstream.cli.story import record_lines


def preview_lines(previews: Iterable[BlockPreview], width: int) -> Iterator[str]:
    for number, preview in enumerate(previews):
        yield from ["", ""] * bool(number)
        yield describe_block(preview.count)
        counts: list[TableLine] = [([name], [f"{n:,}"]) for name, n in preview.types.most_common()]
        yield from table("Types", counts, width)
        attributes: list[TableLine] = [
            ([name], [" or ".join(types) or "no values in these rows"])
            for name, types in preview.attributes.items()
        ]
        yield from table("Attributes", attributes, width)
        if preview.first is not None:
            yield ""
            yield from record_lines(preview.first, width)
