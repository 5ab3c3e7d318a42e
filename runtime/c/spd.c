/* Positive definite matrices with the affine-invariant metric. Each function takes one, or a stack of them.
   A point X is kept as its Cholesky factor L, and a tangent vector V as inv(L) V inv(L)'. */


static int spd_exp(model *m, array x, array v, slot *s, array *result) {
    const long n = v.n[2];
    double *rows = take(m, &m->spectral_work, 2, n, n).at, *root = rows + n * n, *values = vector(m, &m->eigenvalues_work, n).at;
    *result = take(m, s, v.n[0], n, n);
    for (long k = 0; k < v.n[0]; k++) {
        double *moved = layer_of(*result, k);
        copy(rows, layer_of(v, k), n * n);
        mirror_lower(square_at(rows, n));
        if (!symmetric_eigen(m, rows, values, n)) return UNDEFINED;
        if (largest_size(values, n) == 0) {
            copy(moved, layer_of(x, k), n * n);
            continue;
        }
        const double spread = fold(values, n, 1, '>') - fold(values, n, 1, '<');
        for (long i = 0; i < n; i++) values[i] = exp(0.5 * values[i]);
        scale_rows(rows, values, rows, n);
        set_product(m, root, square_at(layer_of(x, k), n), flipped(square_at(rows, n)));
        if (!isfinite(dot(root, root, n * n))) return OVERFLOWED;
        if (spread < 1.0) set_product(m, moved, square_at(root, n), flipped(square_at(root, n)));
        if (spread < 1.0 && cholesky(m, moved, n)) continue;
        copy(moved, root, n * n);
        triangularise(moved, n); /* slower, but it does not square the condition number */
    }
    return 0;
}


/* The triangular matrix which, with its transpose, adds up to a symmetric one. */
static SHARED void lower_half(model *m, array a, slot *s, array *result) {
    *result = take(m, s, a.n[0], a.n[1], a.n[2]);
    EACH_CELL(*result, (l < j ? 1.0 : l == j ? 0.5 : 0.0) * a.at[(i * a.n[1] + j) * a.n[2] + l])
}


/* The length of the vector of the factors' condition numbers. */
static int spd_condition(model *m, array x, double *result) {
    const long n = x.n[2];
    double *inverse = take(m, &m->spectral_work, 1, n, n).at, sum = 0.0;
    for (long k = 0; k < x.n[0]; k++) {
        const double *factor = layer_of(x, k);
        set_identity(inverse, n);
        solve_triangle(m, square_at(factor, n), 1, 0, square_at(inverse, n));
        sum += dot(factor, factor, n * n) * dot(inverse, inverse, n * n);
    }
    *result = sqrt(sum);
    return isfinite(sum) ? 0 : isnan(sum) ? UNDEFINED : OVERFLOWED;
}


static SHARED void stack_product(model *m, array a, array b, slot *s, array *result) {
    const long n = a.n[2];
    *result = take(m, s, a.n[0] == 1 ? b.n[0] : a.n[0], n, n);
    for (long k = 0; k < result->n[0]; k++)
        set_product(m, layer_of(*result, k), square_at(layer_of(a, k), n), square_at(layer_of(b, k), n));
}


static int stack_inv(model *m, array a, slot *s, array *result) {
    const long n = a.n[2];
    *result = take(m, s, a.n[0], n, n);
    for (long k = 0; k < a.n[0]; k++) {
        set_identity(layer_of(*result, k), n);
        if (!eliminate(m, kept(m, &m->spectral_work, view(layer_of(a, k), 1, n, n)).at, layer_of(*result, k), n, n)) return UNDEFINED;
    }
    return 0;
}


static int matrix_cholesky(model *m, array a, slot *s, array *result) {
    symmetric_part(m, a, s, result);
    for (long k = 0; k < a.n[0]; k++)
        if (!cholesky(m, layer_of(*result, k), a.n[2])) return UNDEFINED;
    return 0;
}


/* The same, with the identity for a matrix that has no factor. It is refused elsewhere, unless a test hides it. */
static void stack_factors(model *m, array a, slot *s, array *result) {
    symmetric_part(m, a, s, result);
    for (long k = 0; k < a.n[0]; k++)
        if (!cholesky(m, layer_of(*result, k), a.n[2])) set_identity(layer_of(*result, k), a.n[2]);
}


static void stack_asymmetry(model *m, array a, slot *s, array *result) {
    *result = vector(m, s, a.n[0]);
    for (long k = 0; k < a.n[0]; k++) matrix_asymmetry(m, view(layer_of(a, k), 1, a.n[2], a.n[2]), result->at + k);
}


static void stack_definiteness(model *m, array a, slot *s, array *result) {
    *result = vector(m, s, a.n[0]);
    for (long k = 0; k < a.n[0]; k++) matrix_definiteness(m, view(layer_of(a, k), 1, a.n[2], a.n[2]), result->at + k);
}
