"""The paper's step sizes, as plain values. Phases t and inner steps s count from 1."""

import math
from dataclasses import dataclass
from typing import NamedTuple

_LARGEST_LOG_WEIGHT = 230.0  # geometric weights stop at 1e100, short of an overflow


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The constants behind the step sizes. All are positive, but α may be 0."""

    smooth: bool
    convexity: float  # α
    initial_distance: float  # R_0
    risk_diameter: float  # D_P
    smoothness: float = 1.0  # L_f; smooth costs only
    operator_norm: float = 1.0  # M_A; non-smooth costs only, as the next
    dual_diameter: float = 1.0  # D_Π
    slope_norm: float = 1.0  # M_AΠ, which bounds every M_t
    sliding_ratio: float | None = None  # Δ; None for the value that the theorem suggests
    norm_scale: float = 1.0  # what a trial run multiplies M_t and M_AΠ by
    most_inner_steps: int = 10**6


class OuterStep(NamedTuple):
    weight: float  # ω_t
    theta: float
    tau: float
    eta: float


class InnerStep(NamedTuple):
    weight: float  # q_s
    delta: float
    beta: float
    gamma: float


@dataclass(frozen=True, kw_only=True)
class Phase:
    """One call of SPS."""

    count: int  # S_t
    norm: float  # the bound on M_t that the steps rest on
    first: InnerStep
    # The steps from s = 2 on; None for the accelerated ones, which follow from `first` and α.
    later: InnerStep | None
    convexity: float = 0.0
    is_cut_short: bool  # whether the theorem asks for more than `most_inner_steps`

    def step(self, s: int) -> InnerStep:
        if s == 1:
            return self.first
        if self.later is not None:
            return self.later
        return InnerStep(s, (s - 1) / s, self.convexity * (s - 1) / 4, self.first.gamma / s)


def drao_step(given: Parameters, t: int) -> OuterStep:
    """Theorems thm:central-sm, thm:central-sm-str and thm:cen-non-smooth."""
    return _outer_step(given, t, given.convexity)


def drao_s_step(given: Parameters, t: int) -> OuterStep:
    """The outer loop of DRAO-S is that of DRAO with half of α; SPS uses the other half."""
    return _outer_step(given, t, given.convexity / 2)


def _outer_step(given: Parameters, t: int, alpha: float) -> OuterStep:
    if given.smooth and alpha == 0:
        return OuterStep(t, (t - 1) / t, (t - 1) / 2, 2 * given.smoothness / t)
    if given.smooth:
        kappa = given.smoothness / alpha
        tau = 2 * kappa / (math.sqrt(4 * kappa + 1) + 1)  # (√(4κ + 1) − 1)/2, with no cancellation
        weight = math.exp(min((t - 1) * math.log1p(1 / tau), _LARGEST_LOG_WEIGHT))
        return OuterStep(weight, tau / (tau + 1), tau, alpha * tau)
    norm = given.operator_norm
    if alpha == 0:
        ratio = given.initial_distance / given.dual_diameter
        return OuterStep(1.0, 1.0, norm * ratio, norm / ratio)
    return OuterStep(t, (t - 1) / t, 3 * norm * norm / (t * alpha), t * alpha / 3)


def sliding_ratio(given: Parameters) -> float:
    """Δ. The suggested one makes the error of sliding about as large as that of DRAO itself."""
    if given.sliding_ratio is not None:
        return given.sliding_ratio
    alpha, distance, diameter = given.convexity, given.initial_distance, given.risk_diameter
    if given.smooth and alpha == 0:
        return diameter / (given.smoothness * distance)
    if given.smooth:
        return 2 * (diameter / distance) ** 2 / (drao_s_step(given, 1).eta * given.smoothness)
    lipschitz = given.operator_norm * given.dual_diameter
    if alpha == 0:
        return diameter / lipschitz
    return diameter**2 / (lipschitz**2 + (alpha * distance) ** 2 / 6)


def follows_operator_norm(given: Parameters) -> bool:
    """Whether S_t depends on M_t. Otherwise it rests on M_AΠ."""
    return given.smooth or given.convexity == 0


def sliding_phase(given: Parameters, t: int, norm: float, previous: Phase | None) -> Phase:
    """Theorems thm:sps-sm, thm:sps-sm-str and thm:sps-ns, for an operator norm M_t of `norm`.

    A phase that is cut short keeps β·γ ≥ δ·M_t², so it stays stable but slides less far.
    """
    alpha, most = given.convexity, given.most_inner_steps
    norm = given.norm_scale * (norm if follows_operator_norm(given) else given.slope_norm)
    effort = sliding_ratio(given)
    if follows_operator_norm(given):
        effort *= drao_s_step(given, t).weight
        wanted = norm * (effort if alpha == 0 else math.sqrt(2 * effort))
    else:
        wanted = effort * norm * norm
    is_cut_short = wanted > most
    count = most if is_cut_short else max(1, math.ceil(wanted))

    later: InnerStep | None
    if alpha == 0:
        norm = max(norm, count / effort)
        ratio = given.initial_distance / given.risk_diameter
        later = InnerStep(1.0, 1.0, norm / ratio, norm * ratio)
        first = later._replace(delta=norm / previous.norm if previous else 1.0)
    elif given.smooth:
        gamma = 2 * count * (count + 1) / (alpha * effort)
        first, later = InnerStep(1.0, 0.0, 0.0, max(gamma, 4 * norm * norm / alpha)), None
    else:
        later = InnerStep(1.0, 1.0, alpha * t / 4, 4 * norm * norm / (alpha * t))
        first = later._replace(delta=(t - 1) / t, beta=alpha * (t - 1) / 4)
    return Phase(
        count=count, norm=norm, first=first, later=later, convexity=alpha, is_cut_short=is_cut_short
    )


def sd_step(given: Parameters, t: int) -> tuple[OuterStep, float]:
    """The steps of SD, and its γ_t.

    The paper does not give them. Here η pays for the momentum in both π and p:
    η_{t−1} ≥ θ_t·(q/τ_t + M²/γ_t), where q is L_f or M_A², and M is M_AΠ.
    """
    alpha, norm = given.convexity, given.norm_scale * given.slope_norm
    if alpha == 0:
        ratio = given.initial_distance / given.risk_diameter
        step = OuterStep(1.0, 1.0, 1.0, given.smoothness) if given.smooth else drao_step(given, t)
        return step._replace(eta=step.eta + norm / ratio), norm * ratio
    eta = t * alpha / 3
    if given.smooth:
        step = OuterStep(t, (t - 1) / t, (t - 1) / 2, eta + 2 * given.smoothness / t)
        return step, norm * norm / eta
    # Sharing η in the ratio M_A·D_Π : M·D_P gives the least bound on the error.
    total = given.operator_norm * given.dual_diameter + norm * given.risk_diameter
    tau = given.operator_norm * total / (given.dual_diameter * eta)
    return OuterStep(t, (t - 1) / t, tau, eta), norm * total / (given.risk_diameter * eta)
