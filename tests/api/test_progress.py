"""`on_progress`, and the bar that the command line draws from it."""

import os
import subprocess
import sys
from collections import deque
from functools import partial
from itertools import groupby

import pytest

import ocelstream as ocel
from ocelstream.model.progress import listening
from ocelstream.spill.scratch import Scratch
from tests.support import COMMAND, FORMATS, many


class Calls(list):
    def __call__(self, phase, done, total):
        self.append((phase, done, total))

    @property
    def phases(self):
        return [phase for phase, _ in groupby(call[0] for call in self)]


@pytest.mark.parametrize("format", FORMATS)
def test_reading_counts_up_to_the_size_of_the_file(format, tmp_path):
    ocel.write(many(5000), log := tmp_path / f"log.{format}")
    calls = Calls()
    assert len(list(ocel.read(log, on_progress=calls))) == 7502
    done, size = [call[1] for call in calls], log.stat().st_size
    assert (calls[-1], done, len(set(done)) > 2) == (("reading", size, size), sorted(done), True)


def test_a_sort_and_the_end_of_a_write_are_phases_of_their_own(tmp_path):
    ocel.write(many(5000), log := tmp_path / "log.json")
    ocel.write(ocel.sort(ocel.read(log)), tmp_path / "out.ocel.zip", on_progress=(calls := Calls()))
    assert calls.phases == ["reading", "processing", "sorting", "processing", "finishing"]
    assert ("processing", 5000, 5000) in calls
    assert calls[-1][1] > 5


def test_convert_and_a_programs_records_have_progress_too(tmp_path):
    ocel.write(many(5000), log := tmp_path / "log.json", on_progress=(writing := Calls()))
    ocel.convert(log, tmp_path / "out.xml", on_progress=(converting := Calls()))
    assert (writing.phases, converting.phases) == (
        ["writing", "finishing"],
        ["reading", "finishing"],
    )


def test_an_exception_in_the_callback_ends_the_work_and_leaves_nothing(tmp_path):
    def cancel(phase, done, total):
        if phase == "finishing":
            raise InterruptedError

    with pytest.raises(InterruptedError):
        ocel.write(many(10), tmp_path / "log.json", on_progress=cancel)
    assert os.listdir(tmp_path) == []


@pytest.mark.skipif(sys.platform != "linux", reason="needs a terminal that can be locked")
def test_of_two_commands_on_one_terminal_only_one_draws_a_bar(tmp_path):
    draw = (
        "from ocelstream.cli import progress; progress._DELAY = 0; bar = progress.ProgressBar(); "
    )
    draw += "import sys; bar(sys.argv[1], 1, 2); print(flush=True); sys.stdin.read()"
    screen, terminal = os.openpty()
    pytest.importorskip("termios").tcsetwinsize(terminal, (24, 80))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    with subprocess.Popen([COMMAND[0], "-c", draw, "first"], **pipes) as first:
        first.stdout.readline()
        with subprocess.Popen([COMMAND[0], "-c", draw, "second"], **pipes) as second:
            second.communicate()
    shown = os.read(screen, 2**16)
    os.close(screen)
    os.close(terminal)
    assert (b"first" in shown, b"second" in shown) == (True, False)


@pytest.mark.parametrize(
    "stage", [ocel.sort, partial(ocel.sample, object_type="Parcel", fraction=1.0)]
)
def test_records_that_wait_in_batches_are_counted_one_by_one(stage, tmp_path):
    ocel.write(many(5000), log := tmp_path / "log.json")
    ocel.write(stage(ocel.read(log)), tmp_path / "out.json", on_progress=(calls := Calls()))
    totals = {total for phase, done, total in calls if phase == "processing" and done == total}
    assert totals == {2500, 5000}


@pytest.mark.slow
def test_ids_that_are_looked_up_on_disk_are_counted_as_it_goes():
    ids = [f"id{number}" for number in range(30_000)]
    with Scratch(2**16) as scratch, listening(calls := Calls()):
        known = scratch.table()
        known.put(ids, 1)
        deque(known.look_up([ids[n : n + 500] for n in range(0, len(ids), 500)], list), 0)
    done = [done for phase, done, total in calls if (phase, total) == ("processing", len(ids))]
    assert (done[-1], len(set(done)) > 10) == (len(ids), True)
