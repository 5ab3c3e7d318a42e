/* lgamma, digamma and polygamma, as in special.py. Each is NaN for x <= 0. C has erf itself. */


/* The sum over i of B_2i (2i + order - 1)!/((2i)! (order + 1)!) r^(2i - 2). The order -1 stands for lgamma. */
static inline double stirling_sum(double order, double r) {
    static const double bernoulli[] = {
        1.0 / 6, -1.0 / 30, 1.0 / 42, -1.0 / 30, 5.0 / 66, -691.0 / 2730, 7.0 / 6, -3617.0 / 510,
    };
    double sum = bernoulli[7];
    for (int i = 7; i > 0; i--)
        sum = bernoulli[i - 1] + sum * (r * r * ((2 * i + order) * (2 * i + order + 1) / ((2 * i + 1) * (2 * i + 2))));
    return sum / 2;
}


/* C's own lgamma writes to a global variable. From 10 on, Stirling's series is good to rounding. */
static double log_gamma(double x) {
    static const double near_two[] = { /* lgamma(2 + t)/t, for |t| <= 1/2 */
        2.7475390051909663e-07, -5.811277768921246e-07, 9.242852225162277e-07, -1.9743106888421067e-06,
        4.3828545383846665e-06, -9.45628851510172e-06, 2.050601970174762e-05, -4.4923727564247656e-05,
        9.945761692157133e-05, -0.00022315497746292723, 0.0005096695196526673, -0.0011927539009983087,
        0.002890510330865901, -0.007385551028935545, 0.02058080842778338, -0.06735230105319563, 0.3224670334241132,
        0.42278433509846713,
    };
    if (!(x > 0)) return NAN;
    if (x >= 10) /* the constant is ln(2 pi/e)/2 */
        return (x - 0.5) * (log(x) - 1) + (0.4189385332046727 + stirling_sum(-1, 1 / x) / x);
    const double whole = rint(x), t = x - whole;
    double sum = 0.0, product = 1.0;
    for (size_t i = 0; i < sizeof near_two / sizeof *near_two; i++) sum = sum * t + near_two[i];
    if (whole < 2) return t * sum - log(whole < 1 ? x * (1 + x) : x);
    for (int j = 2; j < whole; j++) product *= t + j;
    return t * sum + log(product);
}


/* Ten steps of the recurrence, then Stirling's series. Each term has its value at 1 taken off, so little cancels. */
static double digamma(double x) {
    if (!(x > 0) || isinf(x)) return x > 0 ? x : NAN;
    const double t = x - 1, r = 1 / (x + 10);
    double sum = -0.5310729811698834 - r * (0.5 + r * stirling_sum(0, r)); /* ln(11) - (1 + 1/2 + ... + 1/10) */
    for (int j = 10; j > 0; j--) sum += t / (x + (j - 1)) / j;
    return sum + log1p(t / 11);
}


/* For an order from 1. A power is taken in halves, as it may underflow where its multiple does not. */
static double polygamma(double order, double x) {
    if (!(x > 0)) return NAN;
    const double r = 1 / (x + 10);
    double head = 0.0, factorial = 1.0, half = pow(x + 10, -order / 2);
    for (int i = 2; i <= order; i++) factorial *= i;
    const double tail = factorial * (1 / order + r * (0.5 + r * (order + 1) * stirling_sum(order, r))) * half * half;
    for (int j = 9; j >= 0; j--) {
        half = order == 1 ? 1 / (x + j) : pow(x + j, -(order + 1) / 2);
        head += factorial * half * half;
    }
    return (int)order % 2 ? head + tail : -head - tail;
}
