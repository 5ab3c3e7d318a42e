/* Large dense factors. An LU in single precision takes half the time, and refinement restores the accuracy. */


typedef void (*sgetrf_routine)(int *, int *, float *, int *, int *, int *);


typedef void (*sgetrs_routine)(const char *, int *, int *, float *, int *, int *, float *, int *, int *);


/* LAPACK sees the matrix transposed. The right sides are brought within the range of a float. */
static SHARED void solve_in_single(model *m, dense_factors *f, panel b) {
    int n = (int)b.rows, count = (int)b.columns, info;
    float *sides = emptied(m, &f->single_sides, b.rows * b.columns, sizeof(float));
    double largest = DBL_MIN;
    PLAIN_LOOP(long k = 0; k < b.rows * b.columns; k++) largest = larger(largest, fabs(b.at[k]));
    for (long i = 0; i < n; i++)
        PLAIN_LOOP(long j = 0; j < count; j++) sides[j * n + i] = (float)(*panel_at(b, i, j) / largest);
    ((sgetrs_routine)borrowed(m, "sgetrs"))("T", &n, &count, (float *)f->singles.at, &n, (int *)f->pivots, sides, &n, &info);
    for (long i = 0; i < n; i++)
        PLAIN_LOOP(long j = 0; j < count; j++) *panel_at(b, i, j) = sides[j * n + i] * largest;
}


/* False if there is no LAPACK, or if a trial solve keeps fewer than three digits. Only the pivots are copied back. */
static SHARED int factor_in_single(model *m, dense_factors *f) {
    int n = (int)f->factors.rows, info;
    if (n < 900 || f->needs_double) return 0; /* in a smaller one, refinement costs what the factors save */
    const sgetrf_routine sgetrf = borrowed(m, "sgetrs") ? (sgetrf_routine)borrowed(m, "sgetrf") : NULL;
    if (!sgetrf) return 0;
    const long count = (long)n * n, padded = count + count % 2;
    float *singles = emptied(m, &f->singles, padded + 4L * n, sizeof(float));
    double *probe = (double *)(singles + padded), *trial = probe + n;
    for (long k = 0; k < count; k++) /* products of tinier entries would underflow, which is slow */
        singles[k] = fabs(f->factors.at[k]) > 1e-15 ? (float)f->factors.at[k] : 0.0f;
    PLAIN_LOOP(long i = 0; i < n; i++) probe[i] = probe_entry(i), trial[i] = 0.0;
    add_image(trial, 1.0, f->factors, probe);
    sgetrf(&n, &n, singles, &n, (int *)f->pivots, &info);
    solve_in_single(m, f, by_rows(trial, n, 1));
    f->is_single = combine(trial, 1.0, probe, -1.0, n) <= 1e-6 * dot(probe, probe, n);
    PLAIN_LOOP(long i = 0; i < n && f->is_single; i++) *panel_at(f->factors, i, i) = singles[i * (n + 1L)];
    f->needs_double = !f->is_single;
    return f->is_single;
}


/* False if a symmetric matrix, of which only the upper triangle is read, is not positive definite. */
static SHARED int factor_dense(model *m, dense_factors *f, int is_symmetric) {
    if ((f->is_cholesky = is_symmetric)) return factor_cholesky(m, flipped(f->factors));
    for (long i = 0; i < f->factors.rows; i++) {
        double *row = panel_at(f->factors, i, 0);
        multiply_entries(row, row, f->weights, f->factors.rows);
        combine(row, f->weights[i], row, 0.0, f->factors.rows);
    }
    if (!factor_in_single(m, f)) factor_lu(m, f->factors, f->pivots, 1e-15);
    return 1;
}


static SHARED void weigh_rows(panel a, const double *weights) {
    if (a.columns == 1) multiply_entries(a.at, a.at, weights, a.rows);
    for (long i = 0; a.columns > 1 && i < a.rows; i++) combine(panel_at(a, i, 0), weights[i], panel_at(a, i, 0), 0.0, a.columns);
}


/* The first half of a solve by Cholesky's factors, or the whole of one by an LU. */
static SHARED void begin_solve(model *m, dense_factors *f, panel b) {
    if (f->is_cholesky) {
        solve_triangle(m, flipped(f->factors), 1, 0, b);
        return;
    }
    weigh_rows(b, f->weights);
    if (f->is_single) solve_in_single(m, f, b);
    else solve_lu(m, f->factors, f->pivots, b);
    weigh_rows(b, f->weights);
}


static inline void finish_solve(const dense_factors *f, double *x) {
    if (f->is_cholesky) solve_triangle_for(f->factors, 0, 0, x);
}
