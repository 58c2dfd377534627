"""Letting outputs share a kernel and its centres, wherever that loses nothing."""

import numpy as np

from ..._checks.arrays import Array
from ..._gp.dataset import Dataset
from ..._gp.spec import joined
from ..._gp.tuning import MOST_SITES
from ..._runtime.budget import is_out_of_time
from ..validation.weights import single_costs
from .proposals import Proposal, Proposals, proposal

# By this factor an output's mean square error may be larger with another's kernel.
_TOLERATED = 1.1


def _with_guests(host: Proposals, guests: list[Proposals], data: Dataset) -> Proposals:
    specs = [joined([each.spec, *(guest.best() for guest in guests)]) for each in host.found]
    sites = data.of_outputs(specs[0].outputs).bulk.first(MOST_SITES)
    pairs = zip(specs, host.found, strict=True)
    return Proposals(sites, [proposal(s, sites)._replace(weight=own.weight) for s, own in pairs])


def _is_content(guest: Proposals, shared: Proposals, position: int) -> bool:
    """It is open which spec will get the weight, so both the best and the worst must do."""
    others = [Proposal(s.of_outputs([position]), p[:, [position]]) for s, p, *_ in shared.found]
    costs = single_costs(guest._replace(found=others + guest.found).errors())
    new, old = np.split(costs, [len(others)])
    return bool(max(new.min() - old.min(), new.max() - old.max()) <= np.log(_TOLERATED))


def with_shared_kernels(groups: list[Proposals], data: Dataset) -> list[Proposals]:
    """Each group has one output. The least accurate one offers its kernels to the others first."""

    def weights(group: Proposals) -> Array:
        return data.output_weights[:, group.found[0].spec.outputs[0]]

    left, results = sorted(groups, key=lambda group: -group.rmse()), []
    for host in left:
        if not any(host is group for group in left) or not host.best().terms or is_out_of_time():
            continue
        guests = [g for g in left if g is not host and np.array_equal(weights(g), weights(host))]
        if guests:
            shared = _with_guests(host, guests, data)
            guests = [guest for c, guest in enumerate(guests, 1) if _is_content(guest, shared, c)]
        if guests:
            results.append(_with_guests(host, guests, data))
            left = [group for group in left if not any(group is each for each in [host, *guests])]
    return sorted(results + left, key=lambda group: min(group.best().outputs))
