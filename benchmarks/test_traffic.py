"""What each command reads and writes in all, on a small scattered log with little memory."""

import pytest

from benchmarks import harness, scattered

pytestmark = pytest.mark.skipif(not harness.traffic(), reason="the system does not count traffic")

EVENTS = 20_000
MEMORY = "512KB"


@pytest.mark.parametrize("task", [*scattered.tasks()], ids=lambda task: task[0])
def test_traffic_stays_in_proportion_to_the_log(task):
    log = harness.generated_json(EVENTS, scattered=True)
    for command, usage in zip(task, scattered.run(task, log, "--memory", MEMORY), strict=True):
        assert 0.3 < scattered.traffic_of(command, usage, log) <= scattered.MOST_TRAFFIC, command
