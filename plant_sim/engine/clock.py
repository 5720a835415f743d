"""One run on the SimPy clock, whose unit is the sample: when samples go out, and which commands count."""

import time
from collections.abc import Callable, Generator, Iterator

import numpy as np
import simpy

from plant_sim.engine.simulation import AHEAD, RELEASE_STEPS, Simulation
from plant_sim.hardware.plant import Plant
from plant_sim.protocol import MOST_BYTES, MOST_MIX_ROWS, Message, ProtocolError, field, matrix
from receptance.errors import InputError
from receptance.linear import Array

LOG_SECONDS = 0.1
BATCH_SECONDS, BATCH_SHARE = 1e-3, 0.4
"""In real time a message carries the samples of up to this long, and up to this share of the delay."""
MOST_IN_FLIGHT = 10_000
WATCHDOG_SECONDS = {"lockstep": 5.0, "realtime": 1.0}
CHORE_SECONDS = 2e-3
"""In real time, the least time between two pieces of housekeeping: the loop catches up before the next."""
TICK_SECONDS = 0.1
"""The longest time between two calls of `tick`."""
STALL_SECONDS = 0.5
"""After a longer one, the plant itself has stood still. The watchdog does not hold that time against the controller."""
PAUSE_SECONDS = 1.0
"""A private plant's real time stands still while a command is overdue by this much."""


class Run:
    """In lockstep the clock waits for the commands that it needs. In real time it follows the wall clock.

    The owner passes in each `commands` message, and calls `tick` at the time `due`, which is on
    `time.perf_counter`. The run is over once `outcome` is set, and however it ends the force is then zero.

    A `private` plant serves one controller and ends with it. It has no watchdog unless the scenario sets one, so
    either process may be paused for any time.
    """

    def __init__(
        self, plant: Plant, request: Message, number: int, send: Callable[[Message], object], private: bool = False
    ) -> None:
        request = {"clock": "lockstep", "record": [], "disturbed": True, "limits": True, "growth_limit": 1e12} | request
        self.number, self._send, self._count = number, send, plant.count
        self._period = 1 / field(request, "sample_rate", float, 1e-6, 1e8)
        self._total = field(request, "samples", int, 1, 2**53)
        self._growth_limit = field(request, "growth_limit", float, 1, 1e100)
        self._limited = field(request, "limits", bool)
        clock, record = field(request, "clock", str), field(request, "record", list)
        if clock not in WATCHDOG_SECONDS:
            raise ProtocolError("start: 'clock' must be 'lockstep' or 'realtime'")
        if not all(type(dof) is int and 0 <= dof < len(plant.body.dofs) for dof in record):
            raise ProtocolError(f"start: 'record' must list DOFs from 0 to {len(plant.body.dofs) - 1}")
        mix = matrix(request, "mix", plant.channels) if "mix" in request else None
        if mix is not None and not (0 < len(mix) <= MOST_MIX_ROWS and np.isfinite(mix).all()):
            raise ProtocolError(f"start: 'mix' must be finite, with 1 to {MOST_MIX_ROWS} rows")
        if (plant.delay.max() + plant.actuation.added_range[1]) / self._period > 1e7:
            raise InputError("actuators.delay is longer than ten million samples. Lower run.sample_rate.")

        self.realtime, self._env = clock == "realtime", simpy.Environment()
        logged = 2 * len(record) + 2 * plant.count + sum(map(len, plant.outputs.values()))
        width = max(plant.channels if mix is None else len(mix), logged)
        most = int(np.clip(MOST_BYTES // (64 * width), 1, AHEAD))
        page = int(np.clip(LOG_SECONDS / self._period, 1, most)) if self.realtime else most
        disturbed = field(request, "disturbed", bool)
        highest_hz = field(request, "highest_hz", float, 0, 1e100) if "highest_hz" in request else None
        self._simulation = Simulation(plant, self._env, self._period, record, mix, disturbed, page, highest_hz)
        self._delivery = delivery = self._simulation.delivery
        batch_seconds = min(BATCH_SHARE * delivery.shortest, BATCH_SECONDS)
        usual = int(batch_seconds / self._period + 1e-9) if self.realtime else most
        self._most, longest = most, max(delivery.lookahead // 2, 1) if self.realtime else most
        self._block = min(field({"block": max(usual, 1)} | request, "block", int, 1), longest, most)
        self._lookahead = delivery.lookahead if self.realtime else min(delivery.lookahead, MOST_IN_FLIGHT)
        self._watchdog = plant.conditions.watchdog or (np.inf if private else WATCHDOG_SECONDS[clock])
        self._patience = delivery.shortest + PAUSE_SECONDS if private else np.inf

        self._sent = self._received = self._taken = self._logged = 0  # samples, commands, commands, samples
        self._receipts: list[float] = []  # for each message of commands, a time and their count
        self.outcome: Message | None = None
        send({"type": "started", "run": number, "ahead": AHEAD, "cutoff_hz": self._simulation.cutoff_hz})
        self._heard = self._reported = self._said = self._ticked = time.perf_counter()
        self._epoch = self._heard + 0.05  # the controller gets ready
        self._chores = self._housekeeping()
        self._env.process(self._clock())
        self.tick()

    @property
    def deadline(self) -> float:
        """How long after its sample a command may come in real time."""
        return self._delivery.shortest

    @property
    def due(self) -> float:
        """When `tick` has something to do, if no message comes first."""
        event = self._epoch + self._env.peek() * self._period if self.realtime else np.inf
        return min(event, self._silence_ends, self._ticked + TICK_SECONDS)

    @property
    def _silence_ends(self) -> float:
        """When the watchdog bites. It is only on guard while the controller owes commands."""
        owed = self._received < min(self._sent, self._total)
        return self._heard + self._watchdog if owed else np.inf

    def tick(self) -> None:
        """Let all happen that is due."""
        now = time.perf_counter()
        if now - self._ticked > STALL_SECONDS:
            self._heard = min(self._heard + now - self._ticked, now)
        self._ticked = now
        if now >= self._silence_ends:
            self.finish("watchdog", f"the controller was silent for {self._watchdog:.3g} s")
        if self.realtime:  # a plant that lags behind still reads its messages
            self._proceed(min(self._elapsed(now) / self._period, self._sent + 2 * self._most))
        else:
            self._proceed(self._lookahead + self._taken - 1)

    def commands(self, message: Message) -> None:
        """Take a block of commands."""
        now, values = time.perf_counter(), matrix(message, "commands", self._count)
        first, count = self._received, len(values)
        if type(given := message.get("first")) is not int or given != first:
            raise ProtocolError(f"the next command is number {first}, not {given!r:.40}", "stale")
        if not 0 < count <= min(self._total, self._sent + AHEAD) - first:
            raise ProtocolError(f"commands must end within the run, at most {AHEAD} ahead of the samples")
        seconds = self._elapsed(now) if self.realtime else now - self._said
        self._heard, self._received = now, first + count
        self._receipts += seconds, count
        if not self.realtime:
            self._take(values)
        elif self._received > self._taken:
            late = None
            if seconds - self._taken * self._period > self.deadline:
                late = seconds - np.arange(self._taken, self._received) * self._period > self.deadline
            self._take(values[self._taken - first :], late)
        self._proceed(-1 if self.realtime else self._taken + self._lookahead - 1)

    def finish(self, status: str, reason: str = "") -> None:
        """End now. A run that is cut short steps on without force, so that its last log shows that."""
        if not self.outcome:
            self._delivery.release(now := self._simulation.now)
            if now < self._total:
                self._simulation.advance(min(now + RELEASE_STEPS, self._total))
            for _ in self._report(last=True):
                pass
        if not self.outcome:
            self._close(status, reason)

    def _close(self, status: str, reason: str) -> None:
        self._delivery.release(now := self._simulation.now)
        force = self._delivery.held[now - self._delivery.base + 1].tolist()
        self.outcome = {"status": status, "reason": reason, "samples": self._logged, "force": force}
        if stops := self._simulation.stops_hit(self._logged):
            self.outcome["stops"] = stops
        self._send({"type": "done", "run": self.number} | self.outcome)

    def _elapsed(self, now: float) -> float:
        """The run's real time in s. It loses whatever goes beyond the plant's patience with the next command."""
        self._epoch = max(self._epoch, now - self._received * self._period - self._patience)
        return now - self._epoch

    def _proceed(self, until: float) -> None:
        """Let the events happen up to and at the sample `until`."""
        env = self._env
        while env.peek() <= until and self.outcome is None:
            env.step()
        if self._sent > self._total and self._received == self._total:
            self.finish("complete")

    def _clock(self) -> Generator[simpy.Event, None, None]:
        """Sends the samples in blocks, and steps once past the last so that its step can be logged."""
        env, simulation, lookahead = self._env, self._simulation, self._lookahead
        rested = 0.0
        while (first := self._sent) <= self._total:
            if self.realtime:  # a plant that lags behind catches up in one block
                behind = int(self._elapsed(time.perf_counter()) / self._period) + 1
                stop = min(max(first + self._block, behind), first + self._most, self._total + 1)
            else:  # as far as the commands reach that have come or are owed
                stop = min(first + self._block, max(first, self._taken) + lookahead, self._total + 1)
            # A block whose commands are in is worked out before its moment, and then has only to be sent.
            early = self.realtime and self._delivery.steady and self._taken >= stop - lookahead
            if not early:
                yield env.timeout(stop - 1 - env.now)
            while stop - 1 + RELEASE_STEPS > simulation.reach:
                next(self._chores)
                if self.outcome:
                    return
            if self.realtime and (missing := stop - lookahead - self._taken) > 0:
                self._take(np.zeros((missing, self._count)), np.ones(missing, bool))
            if stop > 1:
                simulation.advance(stop - 1)
            values = simulation.sense(first, min(stop, self._total)) if first < self._total else None
            if early:
                yield env.timeout(stop - 1 - env.now)
            if values is not None:
                self._send({"type": "samples", "run": self.number, "first": first, "sensors": values})
            self._sent, self._said = stop, time.perf_counter()
            if self._received >= first:
                self._heard = self._said
            if self._said >= rested:
                next(self._chores)
                rested = self._said + self.realtime * CHORE_SECONDS

    def _housekeeping(self) -> Iterator[None]:
        """Logs and turns the pages. A piece of that follows each block, so that no sample waits for the whole."""
        simulation = self._simulation
        while True:
            if simulation.page_full:
                yield from self._report()
                yield
                yield from simulation.turn(self._logged)
            elif self._said > self._reported + 2 * LOG_SECONDS:
                yield from self._report()
            yield

    def _take(self, values: Array, late: Array | None = None) -> None:
        self._delivery.accept(self._taken, values, late)
        self._taken += len(values)

    def _report(self, last: bool = False) -> Iterator[None]:
        """Send the log since the last one, and end the run if it shows a fault. It yields between its pieces."""
        log, fault = self._simulation.checked(self._logged, self._growth_limit, self._limited)
        if not fault:
            yield
        log = self._simulation.motion(self._logged, self._logged + len(log["force"])) | log
        if not fault:
            yield
        times, counts = np.array(self._receipts).reshape(-1, 2).T
        latency = np.repeat(times, counts.astype(int))
        if self.realtime:
            latency -= np.arange(self._received - len(latency), self._received) * self._period
        first, self._logged = self._logged, self._logged + len(log["force"])
        if last or fault:  # these commands never came, and now none will
            latency = np.append(latency, np.full(max(self._logged - self._received, 0), np.nan))
        missed = self.realtime & ~(latency <= self.deadline)
        self._send({"type": "log", "run": self.number, "first": first, "latency": latency, "missed": missed} | log)
        self._receipts.clear()
        self._reported = time.perf_counter()
        if fault:
            self._close(*fault)
