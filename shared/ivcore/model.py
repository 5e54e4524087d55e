"""The single-diode model, safe in 32-bit floats.

Junction form (pvlib's circuit), with current positive into the anode:

    I = I_S (exp(B U) - 1) + G U - I_L,   U = V - I R_s

Terminal form (Cataldo et al. 2017, Eq. 3, plus a constant current):

    I = I_j + G V - I_L,   I_j = I_S (exp(B (V - I_j R_s)) - 1)

Both describe the same curves (Ortiz-Conde and Garcia-Sanchez 2005, Appendix B).
"""

from math import exp, expm1, log

KEYS = ("i_s_A", "b_per_V", "r_s_ohm", "g_S", "i_l_A")
K_OVER_Q_V_PER_K = 8.617333e-5
MAX_EXPONENT = 80.0  # exp(89) raises on a board

_NEWTON_STEPS = 4
_NEWTON_TOLERANCE = 3e-3  # of B U; what remains after the last update is a sixth of its cube


class Diode:
    """A junction-form diode. I_S and B are positive, R_s and G are not negative."""

    def __init__(
        self, i_s_A: float, b_per_V: float, r_s_ohm: float, g_S: float, i_l_A: float = 0.0
    ) -> None:
        self.params = (i_s_A, b_per_V, r_s_ohm, g_S, i_l_A)
        self._log_i_s = log(i_s_A)
        self._k = 1.0 + g_S * r_s_ohm
        self._b_r = b_per_V * r_s_ohm
        self._log_c = log(self._b_r / self._k) + self._log_i_s if self._b_r > 0 else -1e30

    def junction_current(self, voltage_V: float) -> float:
        """I_S (exp(B U) - 1) at a terminal voltage, in at most 8 calls of exp and log.

        Solves k y + B R_s I_S (exp(y) - 1) = B (V + R_s I_L) for y = B U by Newton's method,
        from Winitzki's approximation of Lambert's W. W's argument stays a logarithm.
        """
        i_s, b, r_s, _, i_l = self.params
        k, b_r = self._k, self._b_r
        drive = b * (voltage_V + r_s * i_l)
        y = (drive + b_r * i_s) / k
        z = y + self._log_c
        if z > -5.8:  # below, W is within the tolerance, and Newton's method needs no help
            soft = z if z > 15.0 else log(1.0 + exp(z))
            w = soft * (1.0 - log(1.0 + soft) / (2.0 + soft))
            y = log(w) - self._log_c if z > 1.0 else y - w
        for _ in range(_NEWTON_STEPS):
            if y < 1.0:
                junction = i_s * expm1(y)
            else:
                junction = exp(min(y + self._log_i_s, MAX_EXPONENT)) - i_s
            if not b_r:
                break
            slope = k + b_r * (junction + i_s)
            step = (drive - k * y - b_r * junction) / slope
            junction += (junction + i_s) * step * (1.0 + 0.5 * step * k / slope)  # to second order
            if abs(step) < _NEWTON_TOLERANCE:
                break
            y += step
        return junction

    def total_current(self, voltage_V: float, junction_A: float) -> float:
        """The terminal current, given `junction_current(voltage_V)`."""
        return (junction_A + self.params[3] * voltage_V - self.params[4]) / self._k

    def current(self, voltage_V: float) -> float:
        """The terminal current in A."""
        return self.total_current(voltage_V, self.junction_current(voltage_V))


def terminal_to_junction(
    i_s_A: float, b_per_V: float, r_s_ohm: float, g_S: float, i_l_A: float = 0.0
) -> tuple:
    """The junction-form parameters of the same curve, in the order of KEYS. Exact."""
    k = 1.0 + g_S * r_s_ohm
    ratio = exp(min(-b_per_V * r_s_ohm * i_l_A, MAX_EXPONENT))
    i_l = k * (i_l_A + i_s_A * (1.0 - ratio))
    return k * i_s_A * ratio, k * b_per_V, r_s_ohm / k, k * g_S, i_l


def junction_to_terminal(
    i_s_A: float, b_per_V: float, r_s_ohm: float, g_S: float, i_l_A: float = 0.0
) -> tuple:
    """The terminal-form parameters of the same curve, in the order of KEYS. Exact."""
    k = 1.0 + g_S * r_s_ohm
    i_l = -Diode(i_s_A, b_per_V, r_s_ohm, g_S, i_l_A).current(0.0) if i_l_A else 0.0
    i_s = exp(min(log(i_s_A / k) + b_per_V * r_s_ohm * i_l, MAX_EXPONENT))
    return i_s, b_per_V / k, k * r_s_ohm, g_S / k, i_l


def ideality(b_per_V: float, temperature_K: float, cells_in_series: int = 1) -> float:
    """n from B = q / (n N_cells k T)."""
    return 1.0 / (b_per_V * cells_in_series * K_OVER_Q_V_PER_K * temperature_K)
