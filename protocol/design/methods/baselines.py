"""The three baselines, written in the terms of every other plan.

In `no-comm` and `leader-only` the leader acts on x* = x̂_t + e_t, so its input is a signal too. The common
estimator still follows that signal, which keeps the state estimate and the fit test right. The follower's
control law just makes no use of x̂_t.
"""

import numpy as np

from protocol.design.model.gains import control_law
from protocol.design.model.problem import Problem
from protocol.design.model.signalling import Signalling, unroll
from protocol.design.options import Options, Outcome


def explicit(problem: Problem, options: Options) -> Outcome:
    """No error to signal: a root with no columns."""
    n, d = problem.horizon, problem.scenario.states
    nothing, square = np.zeros((n + 1, d, 0)), np.zeros((n, 0, 0))
    outputs = len(problem.scenario.C if problem.has_sensor else problem.channel)
    encoder = np.zeros((n, problem.leader_inputs, 0))
    return Outcome(Signalling(encoder, nothing, nothing, square, square, np.zeros((n, outputs, 0))))


def no_comm(problem: Problem, options: Options) -> Outcome:
    D, leader, d = problem.gains.D, problem.leader_inputs, problem.scenario.states
    control = control_law(problem.gains.K, D)
    control[:, leader:, d:-1] = 0
    control[:, leader:, -1] = D[:, leader:] @ problem.scenario.target_mean
    return Outcome(unroll(problem, lambda t, root, bias: D[t, :leader] @ root), control=control)


def leader_only(problem: Problem, options: Options) -> Outcome:
    gains = problem.leader_only_gains
    idle = problem.scenario.B.shape[1] - problem.leader_inputs
    control = np.pad(control_law(gains.K, gains.D), ((0, 0), (0, idle), (0, 0)))
    signalling = unroll(problem, lambda t, root, bias: gains.D[t] @ root - gains.K[t] @ bias)
    return Outcome(signalling, control=control)
