"""Printing results, and the report of `validate`."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from operator import itemgetter

from ocelstream.api.process import writing_to_a_pipe
from ocelstream.cli.messages import ProblemLog, plural
from ocelstream.model.problems import Problem


def emit(lines: Iterable[str]) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        with writing_to_a_pipe():
            print(line.encode(encoding, "replace").decode(encoding))
    with writing_to_a_pipe():
        sys.stdout.flush()


def emit_json(value: object) -> None:
    emit([json.dumps(value, indent=2)])


def validation_json(problems: ProblemLog) -> dict[str, object]:
    return {
        "valid": not problems.error_codes,
        "counts": dict(problems.counts),
        "problems": [asdict(problem) for kind in problems.examples.values() for problem in kind],
    }


def validation_lines(problems: ProblemLog, *, errors_only: bool) -> Iterator[str]:
    totals = {"error": 0, "warning": 0}
    for code in sorted(problems.counts, key=lambda code: code not in problems.error_codes):
        severity = "error" if code in problems.error_codes else "warning"
        count, examples = problems.counts[code], problems.examples[code]
        totals[severity] += count
        if severity == "error" or not errors_only:
            yield f"{code}: {plural(count, severity)}"
            yield from (f"  {problem}" for problem in examples)
            if count > len(examples):
                yield f"  and {count - len(examples):,} more"
    if totals["error"] or not errors_only:
        verdict = "not valid" if totals["error"] else "valid"
        yield f"{verdict}: {', '.join(plural(count, noun) for noun, count in totals.items())}"


def difference_lines(differences: Iterable[tuple[str, Problem]], limit: int) -> list[str]:
    """Examples of each kind, and then the totals. There are no lines without a difference."""
    totals, examples = Counter[str](), list[tuple[int, int, str]]()
    for number, (kind, problem) in enumerate(differences):
        totals[kind] += 1
        if totals[kind] <= limit:
            examples.append((totals[kind], number, str(problem)))
    if not totals:
        return []
    shown = sorted(sorted(examples)[:limit], key=itemgetter(1))
    total = totals.total()
    cut = f" ({len(shown):,} shown)" if total > limit else ""
    counts = ", ".join(f"{kind} ({count:,})" for kind, count in totals.items())
    return [*map(itemgetter(2), shown), f"{plural(total, 'difference')}{cut}: {counts}"]
