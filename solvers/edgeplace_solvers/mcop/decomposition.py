"""MOEA/D on two objectives (Section V-D): a Tchebycheff subproblem for each individual."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.evolution.pareto import trade_off
from edgeplace_solvers.evolution.stopping import Stop, never

Genome = TypeVar("Genome")


class Space(Protocol[Genome]):
    """A problem as the search sees it. Genomes are never changed once made."""

    def first_population(self, size: int, rng: np.random.Generator) -> Sequence[Genome]: ...

    def breed(self, one: Genome, other: Genome, rng: np.random.Generator) -> Genome: ...

    def objectives(self, genome: Genome) -> tuple[float, float]:
        """Finite and minimised. They are weighed as they are, so they should be of like size."""


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's (Table V)."""

    population: int = 100
    generations: int = 100
    neighbours: int = 10

    def __post_init__(self) -> None:
        if not 2 <= self.neighbours <= self.population:
            raise ValueError("neighbours must be at least 2, and at most the population")


@dataclass(frozen=True, eq=False)
class Front(Generic[Genome]):
    """Solutions that no other one found dominates, by rising first objective."""

    genomes: tuple[Genome, ...]
    objectives: Floats

    def joined(self, genomes: Sequence[Genome], objectives: Floats) -> "Front[Genome]":
        every, points = (*self.genomes, *genomes), np.vstack([self.objectives, objectives])
        kept = trade_off(points)
        return Front(tuple(every[index] for index in kept), points[kept])


def evolve(
    space: Space[Genome], settings: Settings, rng: np.random.Generator, stop: Stop = never
) -> Front[Genome]:
    size, near = settings.population, settings.neighbours
    share = np.linspace(0, 1, size)
    neighbourhoods = np.abs(share[:, None] - share).argsort(axis=1, kind="stable")[:, :near]
    weights = np.column_stack([share, 1 - share])[neighbourhoods]
    population = list(space.first_population(size, rng))
    points = np.array([space.objectives(genome) for genome in population])
    ideal = points.min(axis=0)
    front = Front[Genome]((), points[:0]).joined(population, points)
    for _ in range(settings.generations):
        if stop():
            break
        couples = np.take_along_axis(neighbourhoods, rng.random((size, near)).argsort(axis=1)[:, :2], axis=1)
        children, found = [], np.empty_like(points)
        for index, (one, other) in enumerate(couples.tolist()):
            children.append(child := space.breed(population[one], population[other], rng))
            found[index] = space.objectives(child)
            ideal = np.minimum(ideal, found[index])
            neighbours = neighbourhoods[index]
            theirs = _tchebycheff(points[neighbours], weights[index], ideal)
            for beaten in neighbours[_tchebycheff(found[index], weights[index], ideal) <= theirs].tolist():
                population[beaten], points[beaten] = child, found[index]
        front = front.joined(children, found)
    return front


def _tchebycheff(points: Floats, weights: Floats, ideal: Floats) -> Floats:
    """Eq. 20."""
    distances = weights * (points - ideal)
    return np.maximum(distances[:, 0], distances[:, 1])
