"""The event engine's plain twin. It has no timers: at every event it looks at every job for the next.

It is given the engine's random numbers, by purpose, and shares nothing else with it but the layout.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass


@dataclass(eq=False)
class Job:
    entered: float
    step: int | None = None
    doing: str = "outside"
    arrived: float = 0.0
    waited: float = 0.0
    work: float = 0.0
    gives_up: float = math.inf
    uptime: float | None = None
    repaired: float = math.inf
    target: int | None = None
    finishing: bool = False


def changes(schedule, period):
    """Each time and value of a schedule, through all its cycles."""
    start = 0.0
    while start < math.inf:
        yield from sorted((start + float(time), value) for time, value in schedule.items())
        start += period or math.inf
    yield math.inf, 0


def arrival_times(source, draw, period):
    pieces = changes(source.rate or {0: 1.0}, period if source.rate else None)
    (time, rate), (end, next_rate) = next(pieces), next(pieces)
    while time < math.inf:
        gap = draw("gaps", source.step)
        while end < math.inf and gap > rate * (end - time):
            gap -= rate * (end - time)
            time, rate, (end, next_rate) = end, next_rate, next(pieces)
        time += gap / rate if rate else math.inf
        yield time


class Twin:
    def __init__(self, layout, draw):
        self.layout, self.draw, self.now = layout, draw, 0.0
        self.serving, self.waiting, self.blocked, self.idle = (
            [[] for _ in layout.stations] for _ in range(4)
        )
        self.servers = [station.most_servers for station in layout.stations]
        self.times = defaultdict(list)
        """By step: what each visit or journey that ended there was, its wait and its whole time."""
        self.history = []
        """After each event: the time, and each step's number and queue."""
        self.totals = Counter()
        self.shifts, self.arrivals = {}, {}
        for k, station in enumerate(layout.stations):
            if isinstance(station.servers, dict):
                self.shifts[k] = [None, changes(station.servers, layout.period)]
                self.shifts[k][0] = next(self.shifts[k][1])
                self.change_shift(k)
        for k, source in enumerate(layout.sources):
            times = arrival_times(source, draw, layout.period)
            self.arrivals[k] = [next(times), times]
        for step, count in layout.backlog.items():
            for _ in range(count):
                self.from_outside(step)
        self.record()

    def run(self, until):
        while True:
            time, handle, owner = min(self.next_events(), key=lambda event: event[0])
            self.pass_time(min(time, until) - self.now)
            if time > until:
                return self
            handle(owner)
            self.record()

    def jobs(self):
        return [job for jobs in self.serving + self.waiting for job in jobs]

    def record(self):
        counts = [[0, 0] for _ in self.layout.steps]
        for job in self.jobs():
            counts[job.step][0] += 1
            counts[job.step][1] += job.doing == "waiting"
        self.history.append((self.now, counts))

    def station(self, job):
        return self.layout.steps[job.step].station

    def priority(self, job):
        return self.layout.steps[job.step].priority

    def discipline(self, k):
        return self.layout.stations[k].discipline

    def speed(self, k):
        working = sum(job.doing == "working" for job in self.serving[k])
        return min(self.servers[k] / working, 1) if self.discipline(k) == "sharing" else 1

    def next_events(self):
        yield math.inf, None, None
        yield from ((time, self.change_shift, k) for k, ((time, _), _) in self.shifts.items())
        yield from ((time, self.arrive, k) for k, (time, _) in self.arrivals.items())
        for job in self.jobs():
            if job.doing == "working" and (speed := self.speed(self.station(job))):
                yield self.now + job.work / speed, self.finish, job
                if job.uptime is not None:
                    yield self.now + job.uptime, self.fail, job
            elif job.doing == "broken":
                yield job.repaired, self.repair, job
            elif job.doing == "waiting":
                yield job.gives_up, self.give_up, job

    def pass_time(self, elapsed):
        self.now += elapsed
        for job in self.jobs():
            self.totals["number_area", job.step] += elapsed
            if job.doing == "waiting":
                job.waited += elapsed
                self.totals["queue_area", job.step] += elapsed
            elif job.doing == "working":
                done = elapsed * self.speed(self.station(job))
                job.work -= done
                job.uptime = job.uptime and job.uptime - done
                self.totals["work_area", job.step] += done

    def change_shift(self, k):
        (_, self.servers[k]), shifts = self.shifts[k]
        self.shifts[k][0] = next(shifts)
        self.start_jobs(k)

    def arrive(self, k):
        source = self.layout.sources[k]
        for _ in range(int(self.draw("batches", source.step)) if source.batch else 1):
            self.from_outside(source.step)
        self.arrivals[k][0] = next(self.arrivals[k][1])

    def is_closed(self, step):
        return self.layout.population(self.layout.steps[step].job_class) > 0

    def first_step(self, step):
        return self.layout.first_steps[self.layout.steps[step].job_class]

    def number(self, step, mover):
        k = self.layout.steps[step].station
        return sum(job is not mover for job in self.serving[k] + self.waiting[k])

    def is_full(self, step, mover):
        return self.number(step, mover) >= self.layout.stations[self.layout.steps[step].station].room

    def from_outside(self, step):
        job = Job(self.now, target=step)
        if self.is_closed(step) and self.is_full(step, job):
            self.blocked[self.layout.steps[step].station].append(job)
        else:
            self.move(job)

    def choose(self, job):
        step = self.layout.steps[job.step]
        if len(step.to) + bool(step.finishing) == 1:
            return next(iter(step.to), None)
        u = self.draw("routing", job.step)
        if step.shortest and u <= (staying := sum(step.to.values())):
            fewest = min(self.number(target, job) for target in step.to)
            tied = [target for target in step.to if self.number(target, job) == fewest]
            return tied[int(u / staying * len(tied))]
        for target, share in step.to.items():
            if (u := u - share) <= 0:
                return target
        return None

    def finish(self, job):
        self.totals["served", job.step] += 1
        job.doing, job.target = "blocked", self.choose(job)
        job.finishing = job.target is None
        if job.finishing and self.is_closed(job.step):
            job.target = self.first_step(job.step)
        if job.target is not None and self.is_full(job.target, job):
            k = self.layout.steps[job.target].station
            if self.layout.stations[k].when_full == "block":
                return self.blocked[k].append(job)
        return self.move(job)

    def give_up(self, job):
        k = self.station(job)
        self.waiting[k].remove(job)
        self.times[job.step].append(("abandoned", job.waited, self.now - job.arrived))
        self.make_room(k)
        if self.is_closed(job.step):
            self.from_outside(self.first_step(job.step))

    def move(self, job):
        origin = None if job.step is None else self.station(job)
        if origin is not None:
            self.free_server(job)
            self.times[job.step].append(("visit", job.waited, self.now - job.arrived))
            if job.finishing:
                self.times[job.step].append(("journey", 0.0, self.now - job.entered))
                job.entered = self.now
        lost = job.target is not None and not self.enter(job)
        if origin is not None:
            self.make_room(origin)
        if lost and self.is_closed(job.step):
            self.from_outside(self.first_step(job.step))

    def enter(self, job):
        job.step, job.arrived, job.waited, job.doing = job.target, self.now, 0.0, "waiting"
        job.work, k = self.draw("service", job.step), self.station(job)
        impatient = self.layout.steps[job.step].patience
        job.gives_up = self.now + self.draw("patience", job.step) if impatient else math.inf
        self.totals["offered", job.step] += 1
        if self.is_full(job.step, job):
            self.totals["lost", job.step] += 1
            return False
        working = [other for other in self.serving[k] if other.doing == "working"]
        if self.discipline(k) == "preemptive" and 0 < self.servers[k] <= len(self.serving[k]) and working:
            worst = max(reversed(working), key=self.priority)
            if self.priority(worst) > self.priority(job):
                self.send_back(worst)
                self.begin(job)
                return True
        self.waiting[k].append(job)
        self.start_jobs(k)
        return True

    def make_room(self, k):
        self.start_jobs(k)
        if self.blocked[k] and not self.is_full(self.blocked[k][0].target, None):
            self.move(self.blocked[k].pop(0))

    def start_jobs(self, k):
        while self.waiting[k] and (self.discipline(k) == "sharing" or len(self.serving[k]) < self.servers[k]):
            self.waiting[k].remove(job := min(self.waiting[k], key=self.priority))
            self.begin(job)

    def begin(self, job):
        k = self.station(job)
        job.doing, job.gives_up, job.uptime = (
            "working",
            math.inf,
            self.idle[k].pop() if self.idle[k] else None,
        )
        if job.uptime is None and self.layout.stations[k].uptime:
            job.uptime = self.draw("uptime", k)
        self.serving[k].append(job)

    def free_server(self, job):
        self.serving[self.station(job)].remove(job)
        self.idle[self.station(job)].append(job.uptime)

    def send_back(self, job):
        self.free_server(job)
        job.doing = "waiting"
        self.waiting[self.station(job)].insert(0, job)

    def fail(self, job):
        job.doing, job.uptime, job.repaired = (
            "broken",
            None,
            self.now + self.draw("repair", self.station(job)),
        )

    def repair(self, job):
        k = self.station(job)
        better = any(self.priority(other) < self.priority(job) for other in self.waiting[k])
        if better and self.discipline(k) == "preemptive":
            self.send_back(job)
            self.start_jobs(k)
        else:
            self.free_server(job)
            self.begin(job)
