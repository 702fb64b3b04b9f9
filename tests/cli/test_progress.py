"""The progress display, on a clock that the tests move."""

import io

from resonator.cli.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(steps, stream=None, **settings):
    """What is printed for calls at (seconds, fraction)."""
    stream, now = stream or io.StringIO(), [0.0]
    with Progress(stream=stream, clock=lambda: now[0], **settings) as progress:
        for now[0], fraction in steps:
            progress(fraction, "solving")
    return stream.getvalue()


def test_a_short_run_is_silent():
    steps = [(0.0, 0.0), (1.0, 0.5), (1.9, 1.0)]
    assert shown(steps) == shown(steps, Terminal()) == ""


def test_it_can_be_turned_off():
    assert shown([(0, 0.0), (100, 0.5)], enabled=False) == ""


def test_a_log_gets_few_plain_lines():
    log = shown([(second, second / 1000) for second in range(1001)])
    assert 10 <= len(log.splitlines()) <= 21
    assert "\r" not in log and "\x1b" not in log


def test_a_log_shows_life_when_nothing_advances():
    assert len(shown([(second, 0.5) for second in range(1000)]).splitlines()) == 4


def test_time_left_counts_only_this_runs_progress():
    assert shown([(0, 0.5), (60, 0.6)]) == "resonator:  60%, 01:00 elapsed, about 04:00 left: solving\n"


def test_a_terminal_gets_a_bar_that_is_wiped_at_the_end():
    screen = shown([(0, 0.0), (30, 0.25)], Terminal())
    assert " 25% |" in screen and "about 01:30 left" in screen
    assert screen.endswith("\r") and "\n" not in screen
