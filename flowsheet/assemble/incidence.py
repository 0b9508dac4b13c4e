"""Which expression reads which symbol, and the matching and ordering that follow from that."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def incidence_matrix(outputs: ca.SX, inputs: ca.SX) -> sparse.csr_array:
    """Which outputs depend on which symbols."""
    if not outputs.numel() or not inputs.numel():
        return sparse.csr_array((outputs.numel(), inputs.numel()), dtype=bool)
    rows, columns = ca.jacobian_sparsity(outputs, inputs).get_triplet()
    places = np.array(rows, dtype=np.int32), np.array(columns, dtype=np.int32)
    return sparse.csr_array((np.ones(len(rows), dtype=bool), places), shape=(outputs.numel(), inputs.numel()))


def blt_blocks(needs: sparse.csr_array) -> list[np.ndarray]:
    """The strongly connected parts of a graph from each node to those it needs, the needed ones first."""
    count, labels = csgraph.connected_components(needs, connection="strong")
    edges = needs.tocoo()
    across = labels[edges.row] != labels[edges.col]
    ends = labels[edges.col[across]], labels[edges.row[across]]
    users = sparse.csr_array((np.ones(across.sum(), dtype=bool), ends), shape=(count, count))
    waiting = np.bincount(users.indices, minlength=count).tolist()
    starts = users.indptr.tolist()
    followers = users.indices.tolist()
    order = [label for label in range(count) if not waiting[label]]
    for label in order:
        for user in followers[starts[label] : starts[label + 1]]:
            waiting[user] -= 1
            if not waiting[user]:
                order.append(user)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]) if count else []
    return [members[label] for label in order]


def match(incidence: sparse.csr_array) -> np.ndarray:
    """For each equation the unknown that it determines, or -1."""
    if 0 in incidence.shape:
        return np.full(incidence.shape[0], -1)
    return np.asarray(csgraph.maximum_bipartite_matching(incidence, perm_type="column"))
