"""Sharing out partitions: evenly within each topic and over all, and with few moves, as each is a restore.

The client's own sticky assignor evens out only the totals, so one instance can get all of the busiest topic.

Rebalancing is eager. The client's cooperative protocol would only add a second round: a poll returns nothing
during a join under either. It also reports a lost partition only once the generation that could commit it is
over, and reports no new generation to a member whose partitions stay, although its transactions must name it.
"""

from collections.abc import Collection, Mapping
from typing import Any

from kafka.coordinator.assignors.abstract import ConsumerProtocolAssignment
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

Shares = dict[str, dict[str, list[int]]]
"""Partition numbers, by topic and by each member that reads it."""


class StickyAssignor(StickyPartitionAssignor):  # type: ignore[misc]
    name = "spcmon-sticky"

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        claims = {member.member_id: self.parse_member_metadata(member.metadata) for member in members}
        by_age = sorted(
            claims, key=lambda member: claims[member].generation
        )  # of two claims, the later counts
        topics = {member: one.subscription for member, one in claims.items()}
        shares = share_out(
            {topic: cluster.partitions_for_topic(topic) or () for some in topics.values() for topic in some},
            topics,
            {tuple(partition): member for member in by_age for partition in claims[member].partitions},
        )
        return {
            member: ConsumerProtocolAssignment(
                self.version,
                [(t, sorted(held[member])) for t, held in shares.items() if held.get(member)],
                b"",
            )
            for member in claims
        }


def share_out(
    partitions: Mapping[str, Collection[int]],
    topics: Mapping[str, Collection[str]],
    owners: Mapping[tuple[str, int], str],
) -> Shares:
    """`topics` are those of each member, and `owners` say who had each partition last."""
    shares: Shares = {t: {m: [] for m in sorted(topics) if t in topics[m]} for t in sorted(partitions)}
    totals = dict.fromkeys(topics, 0)

    def give(topic: str, member: str, number: int) -> None:
        shares[topic][member].append(number)
        totals[member] += 1

    def by_load(topic: str) -> list[str]:
        return sorted(shares[topic], key=lambda member: (len(shares[topic][member]), totals[member]))

    orphans = []
    for topic, held in shares.items():
        for number in sorted(partitions[topic]):
            if (owner := owners.get((topic, number))) in held:
                give(topic, owner, number)
            else:
                orphans.append((topic, number))
    for topic, number in orphans:
        give(topic, by_load(topic)[0], number)

    # First within each topic. Then a member's odd partition of a topic may go to one with fewer in all.
    for overall in (False, True):
        moved = True
        while moved:
            moved = False
            for topic, held in shares.items():
                members = by_load(topic)
                taker, giver = members[0], members[-1]
                excess = len(held[giver]) - len(held[taker])
                if excess > 1 or (overall and excess == 1 and totals[giver] - totals[taker] > 1):
                    totals[giver] -= 1
                    give(topic, taker, held[giver].pop())
                    moved = True
    return shares
