"""Exact inference the slow and plain way, with dense matrix exponentials. Shares no code with the engine."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.linalg import expm

from ctbnkit.model.freeze import freeze


class DenseReference:
    """Inputs are part of the joint state here, and are switched by hand."""

    def __init__(self, network, evidence, times=()):
        self.model, self.evidence, self.times = freeze(network), evidence, list(times)
        self.processes = self.model.processes
        self.joint = np.array(list(product(*(range(len(p.states)) for p in self.processes))))
        self.rates = [self._rates(node) for node in range(len(self.processes))]
        self.log_likelihood = 0.0
        self.statistics = defaultdict(float)  # by subject, node, given, state, to
        self.smoothed, self.filtered = {}, {}  # by subject, time, node, state
        for subject in range(len(evidence.subjects)):
            self._solve(subject)

    def _configuration(self, nodes):
        return self.joint[:, list(nodes)] @ np.array(self.model.strides(nodes), int)

    def _rates(self, node):
        process = self.processes[node]
        table = np.zeros((len(process.rates), len(process.states), len(process.states)))
        table[:, process.move_from, process.move_to] = process.rates
        own = self.joint[:, node]
        return table[self._configuration(process.parents)[:, None], own[:, None], own] * self._same_but(
            [node]
        )

    def _same_but(self, nodes):
        others = np.delete(self.joint, nodes, axis=1)
        return (others[:, None] == others).all(axis=2)

    def _rows(self, subject):
        for name, rows in self.evidence.states.items():
            node = self.model.position[name]
            for at in np.flatnonzero(rows.subject == subject):
                inside = rows.sets[rows.code[at]][self.joint[:, node]]
                yield node, rows.time[at], rows.until[at], rows.entered[at], inside

    def _instants(self, subject):
        evidence = self.evidence
        instants = {evidence.start[subject], evidence.end[subject], *self.times}
        instants |= {time for row in self._rows(subject) for time in row[1:3]}
        for rows in [*evidence.measurements.values(), *evidence.events.values()]:
            instants |= set(rows.time[rows.subject == subject])
        for rows in evidence.events.values():
            instants |= {*rows.watch_start, *rows.watch_end}
        return sorted(instants)

    def _event_rates(self):
        for source in self.model.event_sources:
            if source.name in self.evidence.events:
                yield self.evidence.events[source.name], source.rates[self._configuration(source.parents)]

    def _at_instant(self, subject, time):
        """The matrix that crosses an instant, and the node that jumps in it."""
        before, after = np.ones(len(self.joint)), np.ones(len(self.joint))
        matrix, jumper, switched = np.eye(len(self.joint)), None, []
        for node, since, until, entered, inside in self._rows(subject):
            if since == time or since < time < until:
                after *= inside
            if since == time and entered:
                before *= ~inside
                if self.processes[node].is_input:
                    switched.append(node)
                else:
                    matrix, jumper = self.rates[node], node
        for measurement in self.model.measurements:
            if (rows := self.evidence.measurements.get(measurement.name)) is not None:
                logs = measurement.emission.log_likelihood(rows.values)
                seen = rows.code[(rows.subject == subject) & (rows.time == time)]
                after *= np.exp(logs[seen].sum(axis=0))[self._configuration(measurement.parents)]
        for rows, rates in self._event_rates():
            before *= rates ** np.sum((rows.subject == subject) & (rows.time == time))
        return before[:, None] * matrix @ self._same_but(switched) * after, jumper

    def _generator(self, subject, time):
        """From this instant to the next."""
        total = sum(self.rates)
        generator = total - np.diag(total.sum(axis=1))
        for rows, rates in self._event_rates():
            watched = (rows.watch_subject == subject) & (rows.watch_start <= time) & (time < rows.watch_end)
            generator -= np.diag(rates * watched.any())
        for _, since, until, _, inside in self._rows(subject):
            if since <= time < until:
                generator *= np.outer(inside, inside)
        return generator

    def _solve(self, subject):
        instants, n = self._instants(subject), len(self.joint)
        forward = np.ones(n)
        for node, process in enumerate(self.processes):
            if not process.is_input:
                forward *= process.initial[self._configuration(process.initial_parents), self.joint[:, node]]
        history = []
        for previous, time in zip([instants[0], *instants], instants, strict=False):
            generator = self._generator(subject, previous) * (time - previous)
            crossing, jumper = self._at_instant(subject, time)
            arrived = forward @ expm(generator)
            history.append((time, time - previous, generator, crossing, jumper, forward, arrived))
            forward = arrived @ crossing
        self.log_likelihood += np.log(forward.sum())
        backward = np.ones(n) / forward.sum()
        for time, span, generator, crossing, jumper, left, arrived in reversed(history):
            if time in self.times:
                self._note(self.filtered, subject, time, arrived @ crossing)
                self._note(self.smoothed, subject, time, arrived @ crossing * backward)
            if jumper is not None:
                self._count(subject, jumper, arrived[:, None] * crossing * backward)
            backward = crossing @ backward
            # Van Loan's block matrix integrates the outer product of the two messages over the interval.
            pairs = np.outer(left, backward)
            block = np.block([[generator.T, pairs / pairs.max()], [np.zeros((n, n)), generator.T]])
            integral = expm(block)[:n, n:] * pairs.max()
            for node in range(len(self.processes)):
                moves = generator * (self.rates[node] > 0)
                self._count(subject, node, integral * moves + np.diag(np.diag(integral) * span))
            backward = expm(generator) @ backward

    def _note(self, table, subject, time, weights):
        for node, process in enumerate(self.processes):
            for state, weight in zip(process.states, np.bincount(self.joint[:, node], weights), strict=True):
                table[self.evidence.subjects[subject], time, process.name, state] = weight / weights.sum()

    def _count(self, subject, node, amounts):
        """`amounts` has times on its diagonal and counts off it."""
        process, own = self.processes[node], self.joint[:, node]
        if process.is_input:
            return
        states = [self.model.parent_states(process.parents, c) for c in self._configuration(process.parents)]
        for left, entered in zip(*np.nonzero(np.abs(amounts) > 1e-15), strict=True):
            given = ", ".join(f"{name}={state}" for name, state in states[left].items())
            to = None if left == entered else process.states[own[entered]]
            key = (self.evidence.subjects[subject], process.name, given, process.states[own[left]], to)
            self.statistics[key] += amounts[left, entered]
