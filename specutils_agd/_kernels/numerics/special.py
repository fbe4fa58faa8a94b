"""Special functions, in operations that vectorise where the library's do not."""

import math

FWHM_PER_STDDEV = 2.3548200450309493
AREA_PER_STDDEV = 2.5066282746310002
ROOT_TWO = 1.4142135623730951
# The median size of a normal value, in stddevs.
MEDIAN_SIZE = 0.6745
INVERSE_ROOT_PI = 0.5641895835477563
# Beyond this |z|^2, `faddeeva_far` holds to a millionth.
FAR_FIELD = 64.0

# The rational approximation of Weideman (1994, SIAM J. Numer. Anal. 31, 1497) with 24 terms: its
# scale L = (24 / sqrt 2)^(1/2), and the Fourier coefficients of exp(-t^2) (L^2 + t^2) in the
# angle 2 arctan(t / L), from the highest order down to the first.
WEIDEMAN_SCALE = 4.119534287814235
# They come in fours, since the compiler would not vectorise around a loop over them.
WEIDEMAN_1 = (
    -1.5137469056014652e-10,
    4.904820416137823e-09,
    1.3310453109352295e-09,
    -3.0082823610602605e-08,
)
WEIDEMAN_2 = (
    -1.9122258957660688e-08,
    1.87383434459447e-07,
    2.5682641329013596e-07,
    -1.085647579377311e-06,
)
WEIDEMAN_3 = (
    -3.038893184278043e-06,
    4.1394617242916025e-06,
    3.0471066082970273e-05,
    2.4331415462208058e-05,
)
WEIDEMAN_4 = (
    -0.00020748431511423976,
    -0.0007816642995623942,
    -0.000493642690128576,
    0.006215006362949158,
)
WEIDEMAN_5 = (0.03372336685531593, 0.10838723484566715, 0.26549639598807695, 0.5361139535729114)
WEIDEMAN_6 = (0.9257087138588673, 1.394819673379119, 1.85628649920554, 2.1978589365315417)


def decay_root(z: float) -> float:
    """Return exp(-z) by its series, for z up to 50 / 32; beyond that, the same as there."""
    t: float = z if z < 50.0 / 32 else 50.0 / 32
    return 1.0 + t * (
        -1.0 + t * (1.0 / 2 + t * (-1.0 / 6 + t * (1.0 / 24 + t * (-1.0 / 120 + t * (1.0 / 720)))))
    )


def power_32(e: float) -> float:
    """Square five times."""
    e2: float = e * e
    e4: float = e2 * e2
    e8: float = e4 * e4
    e16: float = e8 * e8
    return e16 * e16


def decay(depth: float) -> float:
    """Return exp(-depth) to 1e-10, for a depth that is not negative."""
    return power_32(decay_root(depth * (1.0 / 32)))


def bell(u: float) -> float:
    """Return exp(-u^2 / 2) to 1e-10."""
    return decay(0.5 * u * u)


def occam(power: float, penalty: float, parameters: float) -> float:
    """Return what the prior charges for a feature that lowers chi-squared by ``power``.

    That is ``penalty`` at the threshold. A clearer feature fixes each of its parameters to a
    smaller share of their range, and pays the logarithm of that share too.
    """
    return penalty + parameters * math.log(power / penalty) if power > penalty else penalty


def faddeeva_far(x: float, y: float) -> tuple[float, float, float]:
    """Return K = Re w(x + iy), dK/dx and dK/dy, from the continued fraction of w."""
    real: float = x * x - y * y  # z^2
    imag: float = 2.0 * x * y
    below_real: float = real * real - imag * imag - 3.0 * real + 0.75
    below_imag: float = imag * (2.0 * real - 3.0)
    scale: float = INVERSE_ROOT_PI / (below_real * below_real + below_imag * below_imag + 1e-300)
    above_real: float = x * (real - 2.5) - y * imag
    above_imag: float = x * imag + y * (real - 2.5)
    value: float = scale * (above_real * below_imag - above_imag * below_real)
    # The derivative has a fraction of its own, as 2i / sqrt(pi) - 2zw would lose its digits.
    by_x: float = scale * ((1.5 - real) * below_imag + imag * below_real)
    by_y: float = scale * (imag * below_imag - (1.5 - real) * below_real)
    return value, by_x, by_y


def _divide_on(
    linear: float,
    constant: float,
    twice: float,
    square: float,
    terms: tuple[float, float, float, float],
) -> tuple[float, float]:
    """Carry the remainder of a polynomial over z^2 - ``twice`` z + ``square`` through four terms.

    At a root of that, the remainder is the polynomial's value, for half the products of Horner's
    rule (Knuth, The Art of Computer Programming, 4.6.4).
    """
    first: float = constant + twice * linear
    second: float = (terms[0] - square * linear) + twice * first
    third: float = (terms[1] - square * first) + twice * second
    fourth: float = (terms[2] - square * second) + twice * third
    return fourth, terms[3] - square * third


def faddeeva_near(x: float, y: float) -> tuple[float, float, float]:
    """Return the same within the far field, for a y that is not negative."""
    norm: float = 1.0 / ((WEIDEMAN_SCALE + y) * (WEIDEMAN_SCALE + y) + x * x)
    over_real: float = (WEIDEMAN_SCALE + y) * norm  # 1 / (L - iz)
    over_imag: float = x * norm
    z_real: float = 2.0 * WEIDEMAN_SCALE * over_real - 1.0  # (L + iz) / (L - iz)
    z_imag: float = 2.0 * WEIDEMAN_SCALE * over_imag
    twice: float = 2.0 * z_real
    square: float = z_real * z_real + z_imag * z_imag
    linear, constant = _divide_on(0.0, 0.0, twice, square, WEIDEMAN_1)
    linear, constant = _divide_on(linear, constant, twice, square, WEIDEMAN_2)
    linear, constant = _divide_on(linear, constant, twice, square, WEIDEMAN_3)
    linear, constant = _divide_on(linear, constant, twice, square, WEIDEMAN_4)
    linear, constant = _divide_on(linear, constant, twice, square, WEIDEMAN_5)
    linear, constant = _divide_on(linear, constant, twice, square, WEIDEMAN_6)
    real: float = linear * z_real + constant
    imag: float = linear * z_imag
    sum_real: float = 2.0 * (real * over_real - imag * over_imag) + INVERSE_ROOT_PI
    sum_imag: float = 2.0 * (real * over_imag + imag * over_real)
    real = sum_real * over_real - sum_imag * over_imag
    imag = sum_real * over_imag + sum_imag * over_real
    return real, 2.0 * (y * imag - x * real), 2.0 * (x * imag + y * real - INVERSE_ROOT_PI)


def faddeeva(x: float, y: float) -> tuple[float, float, float]:
    """Return the same for any x."""
    if x * x + y * y > FAR_FIELD:
        far, far_by_x, far_by_y = faddeeva_far(x, y)
        return far, far_by_x, far_by_y
    value, by_x, by_y = faddeeva_near(x, y)
    return value, by_x, by_y
