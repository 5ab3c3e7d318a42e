/* Functions of matrices, and their derivatives. */


/* Matrix k of a stack. A lone matrix stands for each. */
static inline double *layer_of(array a, long k) {
    return a.at + (a.n[0] == 1 ? 0 : k) * a.n[1] * a.n[2];
}


static inline panel square_at(const double *at, long n) {
    return by_rows(at, n, n);
}


static inline void set_product(model *m, double *c, panel a, panel b) {
    memset(c, 0, (size_t)(a.rows * b.columns) * sizeof(double));
    add_product(m, by_rows(c, a.rows, b.columns), 1.0, a, b);
}


static SHARED void symmetrise(double *a, long n) {
    for (long i = 0; i < n; i++)
        PLAIN_LOOP(long j = 0; j < i; j++) a[i * n + j] = a[j * n + i] = 0.5 * (a[i * n + j] + a[j * n + i]);
}


static SHARED void symmetric_part(model *m, array a, slot *s, array *result) {
    *result = kept(m, s, a);
    for (long k = 0; k < a.n[0]; k++) symmetrise(layer_of(*result, k), a.n[2]);
}


static inline void scale_rows(double *to, const double *scales, const double *a, long n) {
    for (long i = 0; i < n; i++)
        for (long j = 0; j < n; j++) to[i * n + j] = scales[i] * a[i * n + j];
}


/* Adds to a lower triangle the symmetric matrix that has these rows for its eigenvectors. */
static SHARED void add_spectral(model *m, double *sum, const double *values, const double *rows, long n) {
    double *scaled = take(m, &m->half_product_work, 1, n, n).at;
    scale_rows(scaled, values, rows, n);
    add_lower_product(m, square_at(sum, n), 1.0, flipped(square_at(rows, n)), square_at(scaled, n));
}


static inline void set_spectral(model *m, double *a, const double *values, const double *rows, long n) {
    memset(a, 0, (size_t)(n * n) * sizeof(double));
    add_spectral(m, a, values, rows, n);
    mirror_lower(square_at(a, n));
}


static int is_nearly_symmetric(array a) {
    const long n = a.n[2];
    const double allowed = 1e3 * DBL_EPSILON * largest_size(a.at, n * n);
    for (long i = 0; i < n; i++)
        for (long j = 0; j < i; j++)
            if (!(fabs(a.at[i * n + j] - a.at[j * n + i]) <= allowed)) return 0;
    return 1;
}


static int apply_spectral(model *m, double (*function)(double), array a, double *result) {
    const long n = a.n[2];
    double *rows = kept(m, &m->spectral_work, a).at, *values = vector(m, &m->eigenvalues_work, n).at;
    symmetrise(rows, n);
    if (!symmetric_eigen(m, rows, values, n)) return UNDEFINED;
    for (long i = 0; i < n; i++)
        if (!isfinite(values[i] = function(values[i]))) return values[i] > 0 ? OVERFLOWED : UNDEFINED;
    set_spectral(m, result, values, rows, n);
    return 0;
}


/* The largest gap between mirrored entries, in units of the diagonal entries beside them. */
static SHARED void matrix_asymmetry(model *m, array a, double *result) {
    const long n = a.n[2];
    double *scales = vector(m, &m->eigenvalues_work, n).at;
    *result = all_finite(a.at, n * n) ? 0.0 : NAN;
    for (long i = 0; i < n; i++) {
        scales[i] = 1.0 / (sqrt(fabs(a.at[i * n + i])) + 1e-150);
        for (long j = 0; j < i; j++) *result = larger(*result, fabs(a.at[i * n + j] - a.at[j * n + i]) * scales[i] * scales[j]);
    }
}


/* 1 if it is positive definite by more than the rounding of a factorisation, which can pass a singular matrix. */
static SHARED void matrix_definiteness(model *m, array a, double *result) {
    const long n = a.n[2];
    double *lowered = kept(m, &m->spectral_work, a).at;
    symmetrise(lowered, n);
    for (long i = 0; i < n; i++) lowered[i * n + i] *= 1.0 - 4.0 * (double)n * DBL_EPSILON;
    *result = factor_cholesky(m, flipped(square_at(lowered, n)));
}


/* The largest sum of sizes in a column, after a multiple of the identity is taken away. */
static double column_norm(const double *a, double multiple, long n) {
    double largest = 0.0;
    for (long j = 0; j < n; j++) {
        double sum = 0.0;
        for (long i = 0; i < n; i++) sum += fabs(a[i * n + j] - (i == j ? multiple : 0.0));
        largest = larger(largest, sum);
    }
    return largest;
}


/* a becomes `scale` b a, plus a multiple of the identity. */
static SHARED void horner_step(model *m, double *a, double scale, const double *b, double multiple, long n) {
    double *product = take(m, &m->half_product_work, 1, n, n).at;
    set_product(m, product, square_at(b, n), square_at(a, n));
    for (long i = 0; i < n * n; i++) a[i] = scale * product[i];
    for (long i = 0; i < n; i++) a[i * n + i] += multiple;
}


static int matrix_expm(model *m, array a, slot *s, array *result) {
    const long n = a.n[2];
    double *power = (*result = take(m, s, 1, n, n)).at;
    int squarings;
    if (!all_finite(a.at, n * n)) return UNDEFINED;
    if (is_nearly_symmetric(a)) return apply_spectral(m, exp, a, power);
    frexp(smaller(column_norm(a.at, 0.0, n), DBL_MAX), &squarings);
    squarings = squarings < 0 ? 0 : squarings + 1;
    set_identity(power, n);
    for (int order = 16; order > 0; order--) horner_step(m, power, ldexp(1.0 / order, -squarings), a.at, 1.0, n);
    while (squarings--) horner_step(m, power, 1.0, power, 0.0, n);
    return all_finite(power, n * n) ? 0 : OVERFLOWED;
}


/* The iteration of Denman and Beavers, in place. */
static SHARED int take_root(model *m, array root) {
    const long n = root.n[2];
    array inverse = take(m, &m->inverse_root_work, 1, n, n), of_inverse, of_root;
    set_identity(inverse.at, n);
    for (int step = 0, is_last = 0; step <= 100; step++) {
        double change = 0.0;
        if (matrix_inv(m, inverse, &m->half_product_work, &of_inverse) || matrix_inv(m, root, &m->spectral_work, &of_root)) break;
        for (long i = 0; i < n * n; i++) {
            change = larger(change, 0.5 * fabs(of_inverse.at[i] - root.at[i]));
            root.at[i] = 0.5 * (root.at[i] + of_inverse.at[i]), inverse.at[i] = 0.5 * (inverse.at[i] + of_root.at[i]);
        }
        if (is_last) return all_finite(root.at, n * n) ? 0 : UNDEFINED;
        is_last = change <= 1e-10 * largest_size(root.at, n * n);
    }
    return UNDEFINED;
}


static int matrix_sqrtm(model *m, array a, slot *s, array *result) {
    *result = kept(m, s, a);
    return is_nearly_symmetric(a) ? apply_spectral(m, sqrt, a, result->at) : take_root(m, *result);
}


static int matrix_logm(model *m, array a, slot *s, array *result) {
    const long n = a.n[2];
    double *series = (*result = take(m, s, 1, n, n)).at, scale = 2.0;
    if (!all_finite(a.at, n * n)) return UNDEFINED;
    if (is_nearly_symmetric(a)) return apply_spectral(m, log, a, series);
    array root = kept(m, &m->matrix_root_work, a);
    for (; column_norm(root.at, 1.0, n) > 0.5; scale *= 2.0)
        if (take_root(m, root)) return UNDEFINED;
    double *ratio = kept(m, &m->spectral_work, root).at, *square = root.at;
    for (long i = 0; i < n; i++) root.at[i * n + i] += 1.0, ratio[i * n + i] -= 1.0;
    if (!eliminate(m, root.at, ratio, n, n)) return UNDEFINED;
    set_product(m, square, square_at(ratio, n), square_at(ratio, n));
    memset(series, 0, (size_t)(n * n) * sizeof(double));
    for (int order = 33; order > 0; order -= 2) horner_step(m, series, 1.0, square, 1.0 / order, n); /* log(a) = 2 atanh(ratio) */
    horner_step(m, series, scale, ratio, 0.0, n);
    return 0;
}


typedef int (*matrix_function)(model *, array, slot *, array *);


/* [[a, scale b], [0, a]] */
static array block_triangle(model *m, slot *s, array a, double scale, array b) {
    const long n = a.n[2];
    array whole = take(m, s, 1, 2 * n, 2 * n);
    EACH_CELL(whole, j / n == l / n ? a.at[j % n * n + l % n] : j < n ? scale * b.at[j * n + l - n] : 0.0)
    return whole;
}


static array upper_block(model *m, slot *s, array whole, double divisor) {
    array block = take(m, s, 1, whole.n[2] / 2, whole.n[2] / 2);
    EACH_CELL(block, whole.at[j * whole.n[2] + block.n[2] + l] / divisor)
    return block;
}


/* What brings a direction to the size of a. */
static double direction_scale(array a, array direction) {
    const double size = largest_size(a.at, count_of(a)), reach = largest_size(direction.at, count_of(a));
    return reach > 0 ? (size > 0 ? size : 1.0) / reach : 1.0;
}


/* The derivative of a matrix function along a direction, from its value on a block triangular matrix. */
static int matrix_derivative(model *m, matrix_function function, array a, array direction, slot *s, array *result) {
    const double scale = direction_scale(a, direction);
    array image;
    *result = kept(m, s, direction);
    if (all_finite(direction.at, count_of(a)) && largest_size(direction.at, count_of(a)) == 0) return 0;
    const int status = function(m, block_triangle(m, &m->matrix_block_work, a, scale, direction), &m->matrix_image_work, &image);
    if (!status) *result = upper_block(m, s, image, scale);
    return status;
}


/* How that derivative changes as a does. */
static int matrix_second_derivative(model *m, matrix_function function, array a, array direction, array change, slot *s, array *result) {
    const double scale = direction_scale(a, direction);
    array at = block_triangle(m, &m->outer_block_work, a, scale, direction), image;
    const int status = matrix_derivative(m, function, at, block_triangle(m, &m->matrix_change_work, change, 0.0, change), &m->outer_image_work, &image);
    if (!status) *result = upper_block(m, s, image, scale);
    return status;
}


/* The derivative of `other_products`. */
static void other_products_change(model *m, array factors, array changes, slot *s, array *result) {
    const long n = factors.n[2];
    double *before = vector(m, &m->eigenvalues_work, n).at;
    *result = take(m, s, factors.n[0], factors.n[1], n);
    for (long start = 0; start < count_of(factors); start += n) {
        const double *a = factors.at + start, *da = changes.at + start;
        double *to = result->at + start, product = 1.0, slope = 0.0;
        for (long i = 0; i < n; i++) before[i] = product, to[i] = slope, slope = slope * a[i] + product * da[i], product *= a[i];
        product = 1.0, slope = 0.0;
        for (long i = n - 1; i >= 0; i--) to[i] = to[i] * product + before[i] * slope, slope = slope * a[i] + product * da[i], product *= a[i];
    }
}
