"""Progress on stderr: a bar on a terminal, a few plain lines in a batch log, nothing for a short run."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any, Self, TextIO

_LEAST_GAP = 10.0  # seconds between the lines of a log
_LONGEST_GAP = 300.0  # so that a log shows that a slow run is alive
_STEP = 0.05  # of the whole: what earns a line before the longest gap is over
_LEAST_GAIN = 1e-4  # of the whole: less says nothing about the time left
_DELAY = 2.0  # seconds: a shorter run shows no progress


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))).removeprefix("0:")


class Progress:
    """Call it, as often as you like, with the fraction done and a few words on what is going on.

    The time left is judged from the progress since the first call, so a continued run may start above 0.
    """

    def __init__(
        self,
        *,
        enabled: bool = True,
        stream: TextIO | None = None,
        delay: float = _DELAY,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._stream = stream or sys.stderr
        self._enabled = enabled and self._stream is not None
        self._terminal = self._enabled and self._stream.isatty()
        self._delay = delay
        self._clock = clock
        self._start = clock()
        self._first: tuple[float, float] | None = None  # time and fraction of the first call
        self._logged: tuple[float, float] | None = None  # and of the last line
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def __call__(self, fraction: float, text: str = "") -> None:
        now, fraction = self._clock(), min(max(0.0, fraction), 1.0)
        self._first = self._first or (now, fraction)
        if not self._enabled or now - self._start < self._delay:
            return
        times = f"{_duration(now - self._start)} elapsed"
        spent, gained = now - self._first[0], fraction - self._first[1]
        if gained > _LEAST_GAIN and fraction < 1:
            times += f", about {_duration(spent * (1 - fraction) / gained)} left"
        status = f"{times}: {text}" if text else times
        try:
            if self._terminal:
                self._draw(fraction, status)
            else:
                self._log(now, fraction, status)
        except OSError:  # a full or closed log is no reason to lose the run
            self._enabled = False

    def _draw(self, fraction: float, status: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                total=1.0,
                initial=fraction,
                desc=status,
                file=self._stream,
                leave=False,
                miniters=0,
                dynamic_ncols=True,
                bar_format="{percentage:3.0f}% |{bar:20}| {desc}",
            )
        self._bar.set_description_str(status, refresh=False)
        self._bar.n = fraction
        self._bar.update(0)

    def _log(self, now: float, fraction: float, status: str) -> None:
        if self._logged is not None:
            gap, gained = now - self._logged[0], fraction - self._logged[1]
            if gap < (_LEAST_GAP if gained >= _STEP else _LONGEST_GAP):
                return
        self._logged = now, fraction
        print(f"resonator: {fraction:4.0%}, {status}", file=self._stream, flush=True)
