/* Geodesics between positive definite matrices, from one x or many to one y or many. One singular value decomposition
   of inv(x) y serves them all. With `backward`, the geodesic is seen from y. A derivative is covariant. */


/* The last decomposition: the singular values, the logarithms of their squares, and for each end the vectors as rows.
   If y `is_fixed`, nothing is asked about its end. */
typedef struct pair_memory {
    int is_fixed, is_known, has_sum;
    array x, y, ends[2], values, logarithms, weights, sum;
    slot places[8];
} pair_memory;


static void start_pairs(model *m, int is_fixed, pair_memory **result) {
    if (!*result) *result = memset(reserve(m, sizeof **result), 0, sizeof **result);
    (*result)->is_fixed = is_fixed, (*result)->is_known = 0;
}


/* The singular values and vectors of a quotient, which is overwritten. `right` may be NULL. */
static SHARED int decompose_quotient(model *m, double *quotient, double *left, double *values, double *right, long n) {
    const double mild = 400.0;  /* up to this condition number, the square gives each logarithm to 1e-13 */
    const double severe = 1e12; /* beyond this one, its eigenvectors would mix rows of very different sizes */
    const double scale = scaling_of(quotient, n * n);
    for (long i = 0; i < n * n; i++) quotient[i] *= scale;
    memset(left, 0, (size_t)(n * n) * sizeof(double));
    add_gram(m, square_at(left, n), 1.0, square_at(quotient, n));
    if (!symmetric_eigen(m, left, values, n)) return UNDEFINED;
    const double most = fold(values, n, 1, '>'), least = fold(values, n, 1, '<');
    double *rows = right ? right : take(m, &m->half_product_work, 1, n, n).at;
    if (most >= severe * least) set_identity(left, n);
    if (right || most >= mild * least) set_product(m, rows, square_at(left, n), square_at(quotient, n));
    if (most >= mild * least) {
        orthogonalise_rows(rows, left, n);
        for (long i = 0; i < n; i++) values[i] = dot(rows + i * n, rows + i * n, n);
    }
    for (long i = 0; i < n; i++) {
        const double length = sqrt(values[i]);
        if (!(length > 0)) return UNDEFINED;
        for (long j = 0; right && j < n; j++) right[i * n + j] /= length;
        values[i] = length / scale;
    }
    return 0;
}


static SHARED int pair_up(model *m, pair_memory *p, array x, array y) {
    if (p->is_known && equal(p->x, x) && (p->is_fixed || equal(p->y, y))) return 0;
    const long count = y.n[0], n = y.n[2];
    double *quotient = take(m, &m->spectral_work, 1, n, n).at;
    p->is_known = p->has_sum = 0;
    p->x = kept(m, p->places, x);
    p->y = p->is_fixed ? y : kept(m, p->places + 1, y);
    for (int end = 0; end <= !p->is_fixed; end++) p->ends[end] = take(m, p->places + 2 + end, count, n, n);
    p->values = take(m, p->places + 4, count, 1, n), p->logarithms = take(m, p->places + 5, count, 1, n);
    for (long k = 0; k < count; k++) {
        copy(quotient, layer_of(y, k), n * n);
        if (equal(view(layer_of(x, k), 1, n, n), view(quotient, 1, n, n))) set_identity(quotient, n);
        else solve_triangle(m, square_at(layer_of(x, k), n), 1, 0, square_at(quotient, n));
        double *right = p->is_fixed ? NULL : layer_of(p->ends[1], k);
        if (decompose_quotient(m, quotient, layer_of(p->ends[0], k), layer_of(p->values, k), right, n)) return UNDEFINED;
    }
    const double *values = p->values.at;
    double *logarithms = p->logarithms.at;
    PRAGMA(omp simd)
    for (long i = 0; i < count * n; i++) logarithms[i] = 2.0 * log(values[i]);
    p->is_known = 1;
    return 0;
}


/* The squared distances, as a vector. */
static int pair_squares(model *m, pair_memory *p, array x, array y, slot *s, array *result) {
    if (pair_up(m, p, x, y)) return UNDEFINED;
    *result = vector(m, s, y.n[0]);
    for (long k = 0; k < y.n[0]; k++) result->at[k] = dot(layer_of(p->logarithms, k), layer_of(p->logarithms, k), y.n[2]);
    return 0;
}


static const double *weighted_logarithms(model *m, const pair_memory *p, long k, double weight) {
    const array scaled = vector(m, &m->eigenvalues_work, p->logarithms.n[2]);
    for (long i = 0; i < scaled.n[2]; i++) scaled.at[i] = weight * layer_of(p->logarithms, k)[i];
    return scaled.at;
}


static int pair_logs(model *m, pair_memory *p, array x, array y, int backward, slot *s, array *result) {
    if (pair_up(m, p, x, y)) return UNDEFINED;
    *result = take(m, s, y.n[0], y.n[2], y.n[2]);
    for (long k = 0; k < y.n[0]; k++)
        set_spectral(m, layer_of(*result, k), weighted_logarithms(m, p, k, backward ? -1.0 : 1.0), layer_of(p->ends[backward], k), y.n[2]);
    return 0;
}


/* From one x to many y. */
static int pair_log_sum(model *m, pair_memory *p, array x, array y, array weights, slot *s, array *result) {
    const long n = y.n[2];
    if (pair_up(m, p, x, y)) return UNDEFINED;
    if (!p->has_sum || !equal(p->weights, weights)) {
        p->weights = kept(m, p->places + 6, weights), p->sum = take(m, p->places + 7, 1, n, n), p->has_sum = 1;
        memset(p->sum.at, 0, (size_t)(n * n) * sizeof(double));
        for (long k = 0; k < y.n[0]; k++) add_spectral(m, p->sum.at, weighted_logarithms(m, p, k, weights.at[k]), layer_of(p->ends[0], k), n);
        mirror_lower(square_at(p->sum.at, n));
    }
    *result = kept(m, s, p->sum);
    return 0;
}


/* What a derivative does to the part of a vector in the plane of two eigenvectors. With t the length of the geodesic
   in units of that plane's curvature, the gains are 1, t coth(t), t/sinh(t) and sinh(t)/t. */
typedef enum { CARRYING, BENDING, PULLING, PUSHING } pair_gain;


/* v in the eigenvectors at one end of geodesic k, times a weight and the gains. */
static SHARED double *gained_entries(model *m, const pair_memory *p, long k, int end, const double *v, pair_gain gain, double weight) {
    const long n = p->values.n[2];
    const double *values = layer_of(p->values, k), *logarithms = layer_of(p->logarithms, k);
    const double least = 0.02; /* below this t the quotient would lose digits, and three terms of the series suffice */
    const panel rows = square_at(layer_of(p->ends[end], k), n);
    double *half = take(m, &m->half_product_work, 1, n, n).at, *entries = take(m, &m->spectral_work, 1, n, n).at;
    set_product(m, half, rows, square_at(v, n));
    set_product(m, entries, square_at(half, n), flipped(rows));
    for (long i = 0; i < n; i++) {
        double *row = entries + i * n;
        PRAGMA(omp simd)
        for (long j = 0; j < n; j++) {
            const double t = 0.5 * (logarithms[i] - logarithms[j]), tt = t * t, a = values[i], b = values[j];
            const double series = 1.0 + tt * (1.0 / 6.0 + tt * (1.0 / 120.0 + tt * (1.0 / 5040.0)));
            /* These are 2 a b times 1, cosh(t) and sinh(t)/t, all times t unless it is small. */
            const double unit = tt < least * least ? 1.0 : t, one = 2.0 * a * b * unit, even = (a * a + b * b) * unit;
            const double odd = tt < least * least ? one * series : (a - b) * (a + b);
            row[j] *= weight * ((gain == BENDING ? even : gain == PUSHING ? odd : one) / (gain == BENDING || gain == PULLING ? odd : one));
        }
    }
    return entries;
}


/* Adds to a lower triangle what has these entries in the eigenvectors at one end of geodesic k. */
static SHARED void add_from_eigenvectors(model *m, double *sum, const pair_memory *p, long k, int end, const double *entries) {
    const long n = p->values.n[2];
    const panel rows = square_at(layer_of(p->ends[end], k), n);
    double *half = take(m, &m->half_product_work, 1, n, n).at;
    set_product(m, half, square_at(entries, n), rows);
    add_lower_product(m, square_at(sum, n), 1.0, flipped(rows), square_at(half, n));
}


static int carry_pairs(model *m, pair_memory *p, array x, array y, array v, int source, pair_gain gain, slot *s, array *result) {
    const long n = y.n[2];
    if (pair_up(m, p, x, y)) return UNDEFINED;
    *result = take(m, s, y.n[0], n, n);
    memset(result->at, 0, (size_t)count_of(*result) * sizeof(double));
    for (long k = 0; k < y.n[0]; k++) {
        const double *entries = gained_entries(m, p, k, source, layer_of(v, k), gain, gain == BENDING ? -1.0 : 1.0);
        add_from_eigenvectors(m, layer_of(*result, k), p, k, gain == BENDING ? source : !source, entries);
        mirror_lower(square_at(layer_of(*result, k), n));
    }
    return 0;
}


static int pair_transport(model *m, pair_memory *p, array x, array y, int backward, array v, slot *s, array *result) {
    return carry_pairs(m, p, x, y, v, backward, CARRYING, s, result);
}


/* The derivative of each logarithm as its own end moves along v. */
static int pair_bends(model *m, pair_memory *p, array x, array y, int backward, array v, slot *s, array *result) {
    return carry_pairs(m, p, x, y, v, backward, BENDING, s, result);
}


/* The same as the far end moves. */
static int pair_pulls(model *m, pair_memory *p, array x, array y, int backward, array v, slot *s, array *result) {
    return carry_pairs(m, p, x, y, v, !backward, PULLING, s, result);
}


/* The inverse of that: how the far end moves as the logarithm changes by v. */
static int pair_pushes(model *m, pair_memory *p, array x, array y, int backward, array v, slot *s, array *result) {
    return carry_pairs(m, p, x, y, v, backward, PUSHING, s, result);
}


/* The derivative of `pair_log_sum`, as x moves along v and the weights change. */
static int pair_bend_sum(model *m, pair_memory *p, array x, array y, array weights, array changes, array v, slot *s, array *result) {
    const long n = y.n[2];
    if (pair_up(m, p, x, y)) return UNDEFINED;
    *result = take(m, s, 1, n, n);
    memset(result->at, 0, (size_t)(n * n) * sizeof(double));
    for (long k = 0; k < y.n[0]; k++) {
        double *entries = gained_entries(m, p, k, 0, v.at, BENDING, -weights.at[k]);
        PLAIN_LOOP(long i = 0; i < n; i++) entries[i * n + i] += changes.at[k] * layer_of(p->logarithms, k)[i];
        add_from_eigenvectors(m, result->at, p, k, 0, entries);
    }
    mirror_lower(square_at(result->at, n));
    return 0;
}


/* The inner product of each logarithm with v. */
static int pair_slopes(model *m, pair_memory *p, array x, array y, int backward, array v, slot *s, array *result) {
    const long n = y.n[2];
    if (pair_up(m, p, x, y)) return UNDEFINED;
    double *half = take(m, &m->half_product_work, 1, n, n).at;
    *result = vector(m, s, y.n[0]);
    for (long k = 0; k < y.n[0]; k++) {
        const double *rows = layer_of(p->ends[backward], k);
        set_product(m, half, square_at(rows, n), square_at(layer_of(v, k), n));
        scale_rows(half, weighted_logarithms(m, p, k, backward ? -1.0 : 1.0), half, n);
        result->at[k] = dot(half, rows, n * n);
    }
    return 0;
}
