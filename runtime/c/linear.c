/* Linear systems. */


/* Gaussian elimination with row exchanges, in place: a is n by n, and b is n by columns. Gives the determinant's
   sign, or 0 if the matrix is singular; the pivots stay on the diagonal. */
static int eliminate(model *m, double *a, double *b, long n, long columns) {
    long *pivots = integers(m, &m->pivots_work, n);
    int sign = 1;
    if (!factor_lu(m, by_rows(a, n, n), pivots, 0.0)) return 0;
    for (long k = 0; k < n; k++) sign *= (pivots[k] == k) == (a[k * n + k] > 0) ? 1 : -1;
    if (columns) solve_lu(m, by_rows(a, n, n), pivots, by_rows(b, n, columns));
    return sign;
}


static inline void set_identity(double *a, long n) {
    for (long i = 0; i < n * n; i++) a[i] = i % (n + 1) == 0;
}


static int solve_dense(model *m, array matrix, array rhs, slot *s, array *result) {
    *result = kept(m, s, rhs);
    return eliminate(m, kept(m, &m->dense_work, matrix).at, result->at, rhs.n[2], 1) ? 0 : UNDEFINED;
}


static int matrix_inv(model *m, array a, slot *s, array *result) {
    *result = take(m, s, 1, a.n[2], a.n[2]);
    set_identity(result->at, a.n[2]);
    return eliminate(m, kept(m, &m->dense_work, a).at, result->at, a.n[2], a.n[2]) ? 0 : UNDEFINED;
}


static void matrix_det(model *m, array a, double *result) {
    double *factors = kept(m, &m->dense_work, a).at;
    *result = eliminate(m, factors, factors, a.n[2], 0);
    for (long i = 0; i < a.n[2]; i++) *result *= fabs(factors[i * (a.n[2] + 1)]);
}


static int matrix_logdet(model *m, array a, double *result) {
    double *factors = kept(m, &m->dense_work, a).at;
    *result = 0.0;
    if (eliminate(m, factors, factors, a.n[2], 0) <= 0) return UNDEFINED;
    for (long i = 0; i < a.n[2]; i++) *result += log(fabs(factors[i * (a.n[2] + 1)]));
    return 0;
}


/* The lower factor, in place; false if the matrix is not positive definite. */
static int cholesky(model *m, double *a, long n) {
    if (!factor_cholesky(m, by_rows(a, n, n))) return 0;
    for (long i = 0; i < n; i++) memset(a + i * n + i + 1, 0, (size_t)(n - i - 1) * sizeof(double));
    return 1;
}
