/* tseng_decreasing, written by hand for two problems: the limit for generated code. No input or value is checked. */
#include <math.h>
#include <stdlib.h>

__attribute__((simd("notinbranch"))) double exp(double), log(double);

#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#define EACH(sums, ...)                                \
    if (n < 32768) {                                   \
        PRAGMA(omp simd sums)                          \
        for (int i = 0; i < (int)n; i++) __VA_ARGS__   \
    } else {                                           \
        PRAGMA(omp parallel for simd sums)             \
        for (int i = 0; i < (int)n; i++) __VA_ARGS__   \
    }

static inline double clip(double u, double high) {
    return u < 0 ? 0 : u > high ? high : u;
}

/* x*ln(x) on [1, 10]^n, in log coordinates, from x = 1 + i/n. u is work space. */
long orthant(long n, double *u, double *x) {
    const double high = log(10.0);
    const double step = 0.5;
    EACH(, u[i] = log(1 + (i + 1.0) / n);)
    for (long k = 0;; k++) {
        double sum = 0, residual = 0;
        EACH(reduction(+ : sum), {
            double y = clip(u[i] - step * u[i], high), change = u[i] - y;
            sum += change * change;
            u[i] = y + step * change;
        })
        if (sqrt(sum) > 2e-8 * step) continue; /* the field is u itself, so the step never changes */
        EACH(reduction(+ : residual), residual += clip(u[i], high) * clip(u[i], high);)
        if (sqrt(residual) > 1e-8) continue;
        EACH(, x[i] = exp(clip(u[i], high));)
        return k + 1;
    }
}

typedef struct { double a, b, t; } vector;

static inline double inner(vector u, vector v) {
    return u.a * v.a + u.b * v.b - u.t * v.t;
}

static inline vector mix(double s, vector u, double r, vector v) {
    return (vector){s * u.a + r * v.a, s * u.b + r * v.b, s * u.t + r * v.t};
}

static inline vector field(vector p) {
    return (vector){p.a * p.t, p.b * p.t, p.a * p.a + p.b * p.b};
}

static inline vector move(vector p, double step, vector v) {
    double length = fabs(step) * sqrt(fmax(inner(v, v), 0));
    if (length == 0) return p;
    double grown = expm1(length), sinh = 0.5 * (grown + grown / (grown + 1));
    vector q = mix(grown + 1 - sinh, p, step * sinh / length, v);
    q.t = sqrt(1 + q.a * q.a + q.b * q.b);
    return q;
}

static inline vector project(vector p) {
    double scale = p.t > 2 ? sqrt(3 / (p.a * p.a + p.b * p.b)) : 1;
    return (vector){scale * p.a, scale * p.b, fmin(p.t, 2)};
}

static inline double distance(vector p, vector q) {
    vector chord = mix(1, p, -1, q);
    return 2 * asinh(0.5 * sqrt(fmax(inner(chord, chord), 0)));
}

/* Yao's Example 5.1 on the hyperboloid. */
static long plane_from(vector x, vector *answer) {
    double step = 0.5;
    for (long k = 0;; k++) {
        vector fx = field(x), y = project(move(x, -step, fx));
        double gap = distance(x, y);
        if (gap <= 2e-8 * step) {
            *answer = project(x);
            if (distance(*answer, project(move(*answer, -1, field(*answer)))) <= 1e-8) return k;
        }
        vector carried = mix(1, fx, inner(y, fx) / (1 - inner(x, y)), mix(1, x, 1, y));
        vector change = mix(1, carried, -1, field(y));
        double size = sqrt(fmax(inner(change, change), 0));
        x = move(y, step, change);
        if (size > 0) step = fmin(step, 0.5 * gap / size);
    }
}

long plane(long count, const vector *starts, vector *answers) {
    long total = 0;
    if (count == 1) return plane_from(*starts, answers);
#pragma omp parallel for reduction(+ : total)
    for (long i = 0; i < count; i++) total += plane_from(starts[i], answers + i);
    return total;
}
