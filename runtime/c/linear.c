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


/* The matrix's columns where `free_` is 1, zero columns elsewhere, and a diagonal added. */
static int solve_masked(model *m, array matrix, array free_, array diagonal, array rhs, slot *s, array *result) {
    long n = rhs.n[2];
    array system = take(m, &m->dense_work, 1, n, n);
    EACH_CELL(system, (free_.at[l] ? matrix.at[j * n + l] : 0.0) + (j == l ? diagonal.at[l] : 0.0))
    *result = kept(m, s, rhs);
    return eliminate(m, system.at, result->at, n, 1) ? 0 : UNDEFINED;
}


/* The same, where entry (i, i + k) of the matrix is bands[width + k][i]. */
static void solve_banded(model *m, array bands, array free_, array diagonal, array rhs, slot *s, array *result) {
    long n = rhs.n[2], span = bands.n[1], width = span / 2;
    array rows = take(m, &m->banded_work, 1, n, span);
    EACH_CELL(rows, j + l >= width && j + l - width < n && free_.at[j + l - width] ? bands.at[l * n + j] : 0.0)
    double *x = (*result = kept(m, s, rhs)).at, *a = rows.at + width;
    for (long i = 0; i < n; i++) {
        a[i * span] += diagonal.at[i];
        for (long k = i < width ? i : width; k > 0; k--) {
            double ratio = a[i * span - k] * a[(i - k) * span];
            for (long j = 1; j <= width; j++) a[i * span - k + j] -= ratio * a[(i - k) * span + j];
            x[i] -= ratio * x[i - k];
        }
        a[i * span] = 1.0 / a[i * span];
    }
    for (long i = n - 1; i >= 0; i--) {
        for (long j = 1; j <= width && i + j < n; j++) x[i] -= a[i * span + j] * x[i + j];
        x[i] *= a[i * span];
    }
}


/* GMRES, driven from outside: multiply the direction by the matrix, and hand the product to krylov_absorb. */
typedef struct {
    long n, limit, steps;
    double goal, *basis, *triangle, *cosines, *sines, *target;
} krylov;


static void krylov_start(model *m, array rhs, double tolerance, krylov *k) {
    long n = rhs.n[2], limit = n <= 200 ? n : n <= 20000 ? 200 : 30;
    double size = norm(rhs.at, n), *small = vector(m, &m->krylov_work, (limit + 1) * (limit + 3 + n)).at;
    *k = (krylov){n, limit, 0, tolerance * size, small + (limit + 1) * (limit + 3), small + 3 * (limit + 1),
                  small, small + limit + 1, small + 2 * (limit + 1)};
    for (long i = 0; i < n; i++) k->basis[i] = rhs.at[i] / size;
    k->target[0] = size;
}


static void krylov_direction(model *m, const krylov *k, slot *s, array *result) {
    *result = kept(m, s, view(k->basis + k->steps * k->n, 1, 1, k->n));
}


static void krylov_is_solved(model *m, const krylov *k, int *solved) {
    (void)m;
    *solved = fabs(k->target[k->steps]) <= k->goal;
}


static void krylov_absorb(model *m, krylov *k, array product, int *finished) {
    long j = k->steps++, n = k->n;
    double *column = k->triangle + j * k->limit, *rest = k->basis + (j + 1) * n;
    copy(rest, product.at, n);
    for (long i = 0; i <= j; i++) {
        column[i] = dot(k->basis + i * n, rest, n);
        add_scaled(rest, -column[i], k->basis + i * n, n);
    }
    for (long i = 0; i < j; i++) {
        double upper = column[i];
        column[i] = k->cosines[i] * upper + k->sines[i] * column[i + 1];
        column[i + 1] = k->cosines[i] * column[i + 1] - k->sines[i] * upper;
    }
    double length = norm(rest, n), size = hypot(column[j], length);
    k->cosines[j] = column[j] / size;
    k->sines[j] = length / size;
    column[j] = size;
    k->target[j + 1] = -k->sines[j] * k->target[j];
    k->target[j] *= k->cosines[j];
    for (long i = 0; i < n; i++) rest[i] /= length;
    krylov_is_solved(m, k, finished);
    *finished = *finished || k->steps == k->limit || !(size > 0);
}


static void krylov_solution(model *m, krylov *k, slot *s, array *result) {
    *result = vector(m, s, k->n);
    memset(result->at, 0, (size_t)k->n * sizeof(double));
    for (long j = k->steps - 1; j >= 0; j--) {
        double weight = k->target[j] / k->triangle[j * k->limit + j];
        add_scaled(k->target, -weight, k->triangle + j * k->limit, j);
        add_scaled(result->at, weight, k->basis + j * k->n, k->n);
    }
}
