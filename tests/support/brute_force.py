"""Slow, plain solvers that share no code with the product: every state is written out."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


class Problem:
    """`options(state)` gives {action: (cost, {next state: discounted probability})}."""

    def __init__(self, states, options):
        self.index = {state: n for n, state in enumerate(states)}
        self.options = {state: options(state) for state in states}

    def values(self, choose):
        rows, columns, weights, costs = [], [], [], []
        for state, n in self.index.items():
            cost, moves = self.options[state][choose(state)]
            costs.append(cost)
            for target, weight in moves.items():
                if weight:
                    rows.append(n)
                    columns.append(self.index[target])
                    weights.append(weight)
        size = len(costs)
        matrix = sparse.eye(size) - sparse.csr_matrix((weights, (rows, columns)), shape=(size, size))
        return dict(zip(self.index, np.atleast_1d(spsolve(matrix.tocsc(), np.array(costs, float))), strict=True))

    def best_values(self):
        policy = {state: next(iter(options)) for state, options in self.options.items()}
        while True:
            values, changed = self.values(policy.get), False
            for state, options in self.options.items():
                scores = {
                    action: cost + sum(weight * values[target] for target, weight in moves.items() if weight)
                    for action, (cost, moves) in options.items()
                }
                best = min(scores, key=scores.get)
                if scores[best] < scores[policy[state]] - 1e-12 * (1 + abs(scores[best])):
                    policy[state], changed = best, True
            if not changed:
                return values


def group(k, cap):
    """States are (queue, working, busy). Jobs past the cap are turned away."""
    top, until_done = k["servers"], k.get("commitment") == "until-done"

    def options(state):
        q, m, busy = state
        found = {}
        for action in ["replace"] if busy else ["continue"] if m == top else ["continue", "replace"]:
            acting = action == "replace"
            flag = acting and until_done
            finish = k["crew_size"] * k["replacement_rate"] / (top - m) if acting else 0
            rates = {
                (q + 1, m, flag): k["arrival_rate"] * (q < cap),
                (q - 1, m, flag): k["service_rate"] * min(q, m),
                (q, m - 1, flag): k["failure_rate"] * m,
                (q, top, False): finish,
            }
            total = k["discount_rate"] + sum(rates.values())
            cost = k["holding_cost"] * q + finish * (k["fixed_cost"] + k["unit_cost"] * (top - m))
            found[action] = cost / total, {target: rate / total for target, rate in rates.items()}
        return found

    states = itertools.product(range(cap + 1), range(top + 1), {False, until_done})
    return Problem([(q, m, busy) for q, m, busy in states if not (busy and m == top)], options)


def standby(k):
    """States are the paper's (x, i)."""
    n, m, p, alpha = k["units"], len(k["wear"]), k["repair_probability"], k["discount_factor"]
    gamma, r = k.get("standby_failure_probability", 0), k["operating_cost"]

    def period(x, i):
        moves = {}
        for j, lost, back in itertools.product(range(m + 1), range(x), (0, 1)):
            shop = (1 - p, p)[back] if x < n else 1 - back
            chance = k["wear"][i][j] * math.comb(x - 1, lost) * gamma**lost * (1 - gamma) ** (x - 1 - lost) * shop
            moves[x - lost + back, j] = moves.get((x - lost + back, j), 0) + alpha * chance
        return moves

    def options(state):
        x, i = state
        if state == (1, m):
            return {"wait": (k["downtime_cost"], {(1, 0): alpha * p, (1, m): alpha * (1 - p)})}
        found = {"continue": (r[i], period(x, i))} if i < m else {}
        if x > 1 and i > 0:
            found["replace"] = k["replacement_cost"][i - 1] + r[0], period(x - 1, 0)
        for repair in k.get("repairs", []):
            if repair["from"] == i:
                found[f"repair:{repair['to']}"] = repair["cost"] + r[repair["to"]], period(x, repair["to"])
        return found

    return Problem(list(itertools.product(range(1, n + 1), range(m + 1))), options)


def wear_income(k, replaced):
    """The average income of replacing at a set of levels, from a high power of the period-by-period chain."""
    levels, lead = len(k["wear"]), k.get("lead_time", 0)
    costs = k["replacement_cost"] if isinstance(k["replacement_cost"], list) else [k["replacement_cost"]] * levels
    away = [k.get("replacement_periods", 0)] * levels + [k.get("failure_periods", 0)]
    # A unit runs at a level, with the periods until its work if that is on order. Or else it is away.
    states = [(level, due) for due in (None, *range(lead)) for level in range(levels + 1)]
    states += [("away", left) for left in range(1, max(away) + 1)]
    size = len(states)
    moves, income = np.zeros((size, size)), np.zeros(size)

    def sit_out(state, periods):
        moves[state, states.index(("away", periods - 1)) if periods > 1 else 0] = 1

    def run(state, level, due):
        income[state] += k["income"][level]
        for later, chance in enumerate(k["wear"][level]):
            moves[state, states.index((later, due))] = chance

    for state, (level, due) in enumerate(states):
        if level == "away":
            sit_out(state, due)
            continue
        due = lead if due is None and level in replaced else due
        if level < levels and due != 0:
            run(state, level, due and due - 1)
            continue
        income[state] = -costs[max(level, 1) - 1]
        if away[level]:
            sit_out(state, away[level])
        else:
            run(state, 0, None)
    moves = (moves + np.eye(size)) / 2  # so that a periodic chain settles too
    for _ in range(40):
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    return moves[0] @ income


def failure_costs(k, most):
    """C(1) to C(most), by adding up a life one failure at a time, in exact fractions."""

    def exact(value):
        return Fraction(str(value))

    def mean(states, key=None):
        return sum(exact(s["probability"]) / exact(s["ratio"]) * (exact(s[key]) if key else 1) for s in states)

    working, failed = k["working_states"], k["failure_states"]
    run, repair = exact(k["mean_operating_time"]), exact(k["mean_repair_time"])
    time = run + exact(k["mean_replacement_time"])
    cost = exact(k["replacement_cost"]) + exact(k["replacement_cost_rate"]) * exact(k["mean_replacement_time"])
    cost -= exact(working[0]["reward_rate"]) * run
    rates = []
    for _ in range(most):
        rates.append(float(cost / time))
        cost += repair * mean(failed, "cost_rate") - run * mean(working, "reward_rate")
        run, repair = run * mean(working), repair * mean(failed)
        time += run + repair
    return rates


def repair_rate_chain(k, rate_at, cap):
    """The generator, the cost rates and the states reached, if a breakdown that leaves q is repaired at rate_at(q)."""
    size = 3 * (cap + 1)
    generator, cost = np.zeros((size, size)), np.zeros(size)
    chances = k["breakdown_probability_normal"], k["breakdown_probability_degraded"]
    for q in range(cap + 1):
        cost[3 * q : 3 * q + 3] = k["holding_cost"] * q
        cost[3 * q + 2] += k["lost_customer_cost"] * k["arrival_rate"] + k["repair_rate_cost"] * rate_at(q)
        generator[3 * q, 3 * q + 1] = k["degradation_rate"]
        generator[3 * q + 2, 3 * q] = rate_at(q)
        for j, chance in enumerate(chances):
            if q < cap:
                generator[3 * q + j, 3 * q + 3 + j] = k["arrival_rate"]
            if q:
                generator[3 * q + j, 3 * q - 3 + j] = k["service_rate"] * (1 - chance)
                generator[3 * q + j, 3 * q - 1] = k["service_rate"] * chance
    generator -= np.diag(generator.sum(axis=1))
    return generator, cost, [n for n in range(size) if k["degradation_rate"] or n % 3 != 1]


def repair_rate_cost(k, rate_at, cap):
    generator, cost, reached = repair_rate_chain(k, rate_at, cap)
    system = generator[np.ix_(reached, reached)]
    system[:, 0] = 1
    return np.linalg.solve(system, cost[reached])[0]
