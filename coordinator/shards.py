"""A fleet too large for one process: shards of agents that stay where they are made, and return only sums."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from codegen.build import build_site_solver
from edge.errors import SolverError, describe
from edge.exchange.member import Member, member_structure
from edge.exchange.participant import ProximalSolver
from edge.exchange.rounds import Signal, Sums
from edge.planning import proximal_solver
from edge.policies import Plan, Situation
from edge.site.schema import Site
from edge.solvers.agents import AgentStructure

if TYPE_CHECKING:
    from distributed import Client

LONGEST_ANSWER_S = 600.0

# Called on the shard's worker with the connection's situation. Yields each agent's name, site and situation.
Source = Callable[[Situation], Iterable[tuple[str, Site, Situation]]]


def built_solver(structure: AgentStructure) -> ProximalSolver:
    folders: Any = {} if structure.has_closed_form else {structure: build_site_solver(structure)}
    return proximal_solver(folders, structure)


class Shard:
    """Its agents take turns, so those of one kind share a workspace too. Each keeps its own warm start."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._solver = cache(built_solver)
        self._members: dict[str, Member] = {}
        self._agreed: dict[str, Member] = {}

    def gather(self, situation: Situation, signal: Signal) -> float:
        self._members = {
            name: Member(site, own, self._solver(member_structure(site)), self._agreed.get(name))
            for name, site, own in self._source(situation)
        }
        return sum(float(member.weight_kw.mean()) for member in self._members.values())

    def answer(self, signal: Signal) -> Sums:
        return Sums.total([member.answer(signal) for member in self._members.values()], len(signal.price))

    def conclude(self) -> None:
        self._agreed = self._members

    def plan_of(self, name: str) -> Plan | None:
        """An agent's part of the last agreement."""
        return self._agreed[name].plan() if name in self._agreed else None


class DaskShards:
    """One shard for each source, as actors spread over the client's workers."""

    def __init__(self, client: "Client", sources: Sequence[Source]) -> None:
        workers = sorted(client.nthreads())
        made = [
            client.submit(Shard, source, actor=True, pure=False, workers=[workers[at % len(workers)]])
            for at, source in enumerate(sources)
        ]
        self._client = client
        self._actors = self._results(made)

    def gather(self, situation: Situation, signal: Signal) -> float:
        return float(sum(self._ask("gather", situation, signal)))

    def answer(self, signal: Signal) -> Sums:
        return Sums.total(self._ask("answer", signal), len(signal.price))

    def conclude(self) -> None:
        self._ask("conclude")

    def plan_of(self, name: str) -> Plan | None:
        return next(filter(None, self._ask("plan_of", name)), None)

    def _ask(self, method: str, *arguments: object) -> list[Any]:
        return self._results(getattr(actor, method)(*arguments) for actor in self._actors)

    def _results(self, requests: Iterable[Any]) -> list[Any]:
        """All are under way before the first is waited for."""
        try:
            with self._client.as_current():  # an actor finds its client no other way
                return [request.result(LONGEST_ANSWER_S) for request in list(requests)]
        except Exception as error:  # Dask has many kinds for a worker that is lost
            raise SolverError(
                f"a shard failed: {describe(error).rstrip('.')}. "
                "Check that every worker runs and has this release of edgewatt, and make the shards again"
            ) from None
