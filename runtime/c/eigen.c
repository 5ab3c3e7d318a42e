/* Eigenvalues of symmetric matrices, and orthogonal factors. The rows of a work matrix are padded to whole lanes. */


static inline long in_lanes(long length) {
    return (length + LANES - 1) / LANES * LANES;
}


static inline double largest_size(const double *a, long count) {
    double largest = 0.0;
    PRAGMA(omp simd reduction(max : largest))
    for (long i = 0; i < count; i++) largest = larger(largest, fabs(a[i]));
    return largest;
}


/* The power of two that brings the largest entry near 1, so that no square is out of range. */
static inline double scaling_of(const double *a, long count) {
    int exponent;
    frexp(largest_size(a, count), &exponent);
    return ldexp(1.0, (int)clip_index(-exponent, -1000, 1000));
}


static inline void rotate_rows(double *a, double *b, long width, double cosine, double sine) {
    for (long j = 0; j < width; j += LANES) {
        const lanes first = LANES_AT(a + j), second = LANES_AT(b + j);
        LANES_AT(a + j) = cosine * first - sine * second, LANES_AT(b + j) = sine * first + cosine * second;
    }
}


/* Householder: u becomes the vector of the reflection I - u u' that takes it to its first axis. Gives its image. */
static inline double make_reflection(double *u, long n) {
    const double first = u[0], rest = dot(u + 1, u + 1, n - 1), length = copysign(sqrt(first * first + rest), first);
    const double scale = rest > 1e-290 ? 1.0 / sqrt(length * (first + length)) : 0.0;
    u[0] += length;
    PLAIN_LOOP(long i = 0; i < n; i++) u[i] *= scale;
    return scale > 0 ? -length : first;
}


/* The sum of u[i] times row i, from row `first` on, in the lanes from that of column `first` on. */
static inline void combine_rows(double *sum, const double *u, const double *a, long first, long n, long width) {
    for (long j = first / LANES * LANES; j < width; j += LANES) {
        lanes parts[4] = {0};
        long i = first;
        for (; i + 4 <= n; i += 4)
            for (int k = 0; k < 4; k++) parts[k] += u[i + k] * LANES_AT(a + (i + k) * width + j);
        for (; i < n; i++) parts[0] += u[i] * LANES_AT(a + i * width + j);
        LANES_AT(sum + j) = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
}


/* a = q t q', where t has this diagonal, and `beside` next to it. Row k of a keeps the k-th reflection. */
static KERNEL void tridiagonalise(double *a, double *q, double *diagonal, double *beside, double *p, long n) {
    const long width = in_lanes(n);
    for (long k = 0; k < n; k++) {
        double *u = a + k * width;
        const long next = k + 1, start = next / LANES * LANES;
        diagonal[k] = u[k];
        beside[k] = next < n ? make_reflection(u + next, n - next) : 0.0;
        if (next + 1 >= n) continue;
        PLAIN_LOOP(long j = start; j < next; j++) u[j] = 0.0;
        combine_rows(p, u, a, next, n, width);
        const double half = 0.5 * dot(p + next, u + next, n - next);
        for (long j = start; j < width; j += LANES) LANES_AT(p + j) -= half * LANES_AT(u + j);
        for (long j = start; j < width; j += LANES) {
            const lanes of_u = LANES_AT(u + j), of_p = LANES_AT(p + j);
            for (long i = next; i < n; i++) LANES_AT(a + i * width + j) -= u[i] * of_p + p[i] * of_u;
        }
    }
    memset(q, 0, (size_t)(n * width) * sizeof(double));
    PLAIN_LOOP(long i = 0; i < n; i++) q[i * width + i] = 1.0;
    for (long next = n - 2; next > 0; next--) {
        const double *u = a + (next - 1) * width;
        combine_rows(p, u, q, next, n, width);
        for (long j = next / LANES * LANES; j < width; j += LANES) {
            const lanes of_p = LANES_AT(p + j);
            for (long i = next; i < n; i++) LANES_AT(q + i * width + j) -= u[i] * of_p;
        }
    }
}


/* The QL method with Wilkinson's implicit shifts. It rotates the rows as well. False if it does not converge. */
static KERNEL int diagonalise(double *diagonal, double *beside, double *rows, long n) {
    const long width = in_lanes(n);
    for (long top = 0, sweeps = 0; top < n - 1;) {
        long end = top;
        while (end < n - 1 && fabs(beside[end]) > 0.5 * DBL_EPSILON * (fabs(diagonal[end]) + fabs(diagonal[end + 1])) + 1e-120) end++;
        if (end == top) {
            top++;
            continue;
        }
        if (++sweeps > 60 * n) return 0;
        const double gap = 0.5 * (diagonal[top + 1] - diagonal[top]), link = beside[top] * beside[top];
        const double shift = diagonal[top] - link / (gap + copysign(sqrt(gap * gap + link), gap));
        double pivot = diagonal[end] - shift, cosine = 1.0, sine = 1.0, moved = 0.0;
        long i = end - 1;
        for (; i >= top; i--) {
            const double bulge = sine * beside[i], coupling = cosine * beside[i], square = bulge * bulge + pivot * pivot;
            diagonal[i + 1] -= moved;
            beside[i + 1] = 0.0;
            if (square < 1e-290) break; /* the matrix has split */
            /* Each rotation waits for the last, so the root and the division are taken side by side. */
            const double length = beside[i + 1] = sqrt(square), inverse = 1.0 / square;
            const double of_bulge = bulge * inverse, of_pivot = pivot * inverse;
            const double turned = (diagonal[i] - diagonal[i + 1]) * bulge + 2.0 * coupling * pivot;
            sine = of_bulge * length, cosine = of_pivot * length;
            moved = of_bulge * turned, pivot = of_pivot * turned - coupling;
            diagonal[i + 1] += moved;
            rotate_rows(rows + i * width, rows + (i + 1) * width, width, cosine, sine);
        }
        if (i < top) diagonal[top] -= moved, beside[top] = pivot;
        beside[end] = 0.0;
    }
    return 1;
}


typedef void (*dsyevd_routine)(const char *, const char *, int *, double *, int *, double *, double *, int *, int *, int *, int *);


/* False if there is no LAPACK. Otherwise `failure` says whether it converged. */
static int borrowed_eigen(model *m, double *a, double *values, long side, int *failure) {
    dsyevd_routine dsyevd = side < 30000 ? (dsyevd_routine)borrowed(m, "dsyevd") : NULL; /* its sizes are ints */
    if (!dsyevd) return 0;
    int n = (int)side, doubles = 1 + 6 * n + 2 * n * n, whole_numbers = 3 + 5 * n;
    double *work = vector(m, &m->eigen_work, doubles).at;
    dsyevd("V", "U", &n, a, &n, values, work, &doubles, (int *)integers(m, &m->eigen_places_work, whole_numbers), &whole_numbers, failure);
    return 1;
}


/* A symmetric matrix becomes its eigenvectors, as rows. The values are in no order. False if it is not finite. */
static SHARED int symmetric_eigen(model *m, double *a, double *values, long n) {
    const long width = in_lanes(n), worth_borrowing = 250; /* rows; from here on LAPACK wins back its loading */
    int failure = 0;
    if (!all_finite(a, n * n)) return 0;
    if (n >= worth_borrowing && borrowed_eigen(m, a, values, n, &failure)) return !failure;
    double *rows = take(m, &m->eigen_work, 1, 2 * n + 2, width).at, *q = rows + n * width, *beside = q + n * width;
    const double scale = scaling_of(a, n * n);
    memset(rows, 0, (size_t)(n * width) * sizeof(double));
    for (long i = 0; i < n; i++) add_scaled(rows + i * width, scale, a + i * n, n);
    tridiagonalise(rows, q, values, beside, beside + width, n);
    for (long i = 0; i < n; i++) PLAIN_LOOP(long j = 0; j < n; j++) rows[i * width + j] = q[j * width + i];
    if (!diagonalise(values, beside, rows, n)) return 0;
    for (long i = 0; i < n; i++) values[i] /= scale, copy(a + i * n, rows + i * width, n);
    return 1;
}


/* The one-sided Jacobi method of Hestenes: rotates the rows of a until they are orthogonal, and those of b alike.
   Each row keeps its relative accuracy, however short it is (Demmel and Veselic). */
static SHARED void orthogonalise_rows(double *a, double *b, long n) {
    const double tolerance = DBL_EPSILON * sqrt((double)n);
    for (int sweep = 0, has_rotated = 1; has_rotated && sweep < 60; sweep++) {
        has_rotated = 0;
        for (long i = 0; i < n; i++) {
            double *p = a + i * n, pp = dot(p, p, n);
            for (long k = i + 1; k < n; k++) {
                double *q = a + k * n;
                const double pq = dot(p, q, n), qq = dot(q, q, n), gap = 0.5 * (qq - pp);
                if (!(fabs(pq) > tolerance * sqrt(pp) * sqrt(qq))) continue;
                const double tangent = pq / (gap + copysign(length_of(2, (const double[]){gap, pq}), gap));
                const double cosine = 1.0 / sqrt(1.0 + tangent * tangent), sine = cosine * tangent;
                for (double *rows = a; rows; rows = rows == a ? b : NULL)
                    for (long j = 0; j < n; j++) {
                        const double first = rows[i * n + j], second = rows[k * n + j];
                        rows[i * n + j] = cosine * first - sine * second, rows[k * n + j] = sine * first + cosine * second;
                    }
                pp = dot(p, p, n), has_rotated = 1;
            }
        }
    }
}


/* a becomes the lower triangular l, with a positive diagonal, for which l l' = a a'. */
static SHARED void triangularise(double *a, long n) {
    for (long k = 0; k < n; k++) {
        double *u = a + k * n + k;
        const double scale = scaling_of(u, n - k);
        for (long j = 0; j < n - k; j++) u[j] *= scale;
        const double image = make_reflection(u, n - k) / scale;
        for (double *row = u + n; row < a + n * n; row += n) {
            add_scaled(row, -dot(row, u, n - k), u, n - k);
            if (image < 0) row[0] = -row[0];
        }
        memset(u, 0, (size_t)(n - k) * sizeof(double));
        u[0] = fabs(image);
    }
}
