/* Cottle's parametric principal pivoting, as in pivoting.py. The tableau is kept by columns, and the last has the rates. */


static KERNEL int pivot_on(double *tableau, long size, long k, double least) {
    const long length = padded_length(size);
    double *column = tableau + k * length, *scaled = tableau + (size + 1) * length;
    if (column[k] < -100 * least) return 0;
    const double inverse = 1.0 / larger(column[k], least);
    PLAIN_LOOP(long i = 0; i < length; i += LANES) LANES_AT(scaled + i) = inverse * LANES_AT(column + i);
    for (double *other = tableau; other < scaled; other += length) {
        const double entry = other[k];
        PLAIN_LOOP(long i = 0; i < length; i += LANES) LANES_AT(other + i) -= entry * LANES_AT(scaled + i);
        other[k] = -entry * inverse;
    }
    PLAIN_LOOP(long i = 0; i < length; i += LANES) LANES_AT(column + i) = LANES_AT(scaled + i);
    column[k] = inverse;
    return 1;
}


/* A solution that is exactly on its bounds, and otherwise rough; or w, if the path is lost. */
static KERNEL void pivoted(model *m, array matrix, array w, array H, array low, array high, array stiffness,
                           slot *s, array *result) {
    const long size = w.n[2], length = padded_length(size);
    double *tableau = vector(m, &m->pivoting_work, (size + 7) * length).at, *rate = tableau + size * length;
    double *value = rate + 2 * length, *bottom = value + length, *top = bottom + length, *times = top + length;
    double *is_free = times + length, *point = (*result = kept(m, s, w)).at, push = 0.0, left = 1.0;
    memset(tableau, 0, (size_t)((size + 1) * length) * sizeof(double));
    PLAIN_LOOP(long i = 0; i < size; i++) push = larger(push, H.at[i] * H.at[i] / stiffness.at[i]);
    for (long i = 0; i < size; i++) {
        const double side = point[i] <= low.at[i] ? 1.0 : -1.0, edge = low.at[i] < high.at[i] ? 0.0 : INFINITY;
        PLAIN_LOOP(long j = 0; j < size; j++) tableau[j * length + i] = matrix.at[i * size + j];
        if ((is_free[i] = low.at[i] < point[i] && point[i] < high.at[i])) {
            value[i] = point[i], rate[i] = H.at[i], bottom[i] = low.at[i], top[i] = high.at[i];
        } else {
            value[i] = side * H.at[i] > 0 ? H.at[i] : side * (fabs(H.at[i]) + 0.1 * sqrt(push * stiffness.at[i]));
            rate[i] = H.at[i] - value[i], bottom[i] = side > 0 ? -edge : -INFINITY, top[i] = side > 0 ? INFINITY : edge;
        }
    }
    for (long k = 0; k < size; k++)
        if (is_free[k] && !pivot_on(tableau, size, k, 1e-7 * stiffness.at[k])) return;
    for (long turn = 0; turn < 10 + 4 * size; turn++) { /* a degenerate path may cycle */
        long k = -1;
        double step = left;
        PRAGMA(omp simd)
        for (long i = 0; i < size; i++) times[i] = rate[i] == 0 ? INFINITY : ((rate[i] > 0 ? top[i] : bottom[i]) - value[i]) / rate[i];
        PLAIN_LOOP(long i = 0; i < size; i++) k = times[i] < step ? i : k, step = smaller(step, times[i]);
        step = larger(step, 0.0);
        add_scaled(value, step, rate, size);
        left -= step;
        if (k < 0) {
            PLAIN_LOOP(long i = 0; i < size; i++) point[i] = is_free[i] ? clip(value[i], low.at[i], high.at[i]) : point[i];
            return;
        }
        const int is_rising = rate[k] > 0;
        if (!pivot_on(tableau, size, k, is_free[k] ? 1e-7 / stiffness.at[k] : 1e-7 * stiffness.at[k])) break;
        if (is_free[k]) {
            point[k] = is_rising ? high.at[k] : low.at[k], value[k] = 0.0;
            bottom[k] = is_rising ? -INFINITY : 0.0, top[k] = is_rising ? 0.0 : INFINITY;
        } else {
            value[k] = point[k], bottom[k] = low.at[k], top[k] = high.at[k];
        }
        is_free[k] = !is_free[k];
    }
    copy(point, w.at, size);
}


static inline void system_matrix(model *m, linear_system *system, slot *unused, array *result) {
    (void)unused;
    if (!system->condensed) condense(m, system);
    *result = view(system->condensed, 1, system->size, system->size);
}
