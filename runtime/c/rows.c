/* The rows of a polyhedron. The methods are those of rows.py. */


/* A projection, with its rows G as a dense matrix or in a linear system. Flags are 0 or 1. */
typedef struct polyhedron {
    long n, count, equalities;
    const double *point, *low, *high, *limits;
    void *rows;
    void (*apply)(model *, const struct polyhedron *, const double *from, int is_transposed, int is_absolute, double *to);
    int (*solve)(model *, const struct polyhedron *); /* (G diag(mobility) G' + diag(dampings*lengths^2)) direction = excess */
    double damping, *trial, *nearest, *mobility, *push, *sizes, *slopes, *owners, *events;
    double *dual, *lengths, *excess, *is_free, *direction, *chord, *rounding, *dampings;
} polyhedron;


static void apply_dense_rows(model *m, const polyhedron *p, const double *from, int is_transposed, int is_absolute, double *to) {
    const double *row = p->rows;
    (void)m;
    memset(to, 0, (size_t)(is_transposed ? p->n : p->count) * sizeof(double));
    for (long i = 0; i < p->count; i++, row += p->n) {
        if (is_transposed) for (long k = 0; k < p->n; k++) to[k] += from[i] * (is_absolute ? fabs(row[k]) : row[k]);
        else for (long k = 0; k < p->n; k++) to[i] += from[k] * (is_absolute ? fabs(row[k]) : row[k]);
    }
}


static int solve_dense_rows(model *m, const polyhedron *p) {
    const long n = p->n;
    long size = 0;
    for (long i = 0; i < p->count; i++) size += p->is_free[i] != 0;
    double *active = vector(m, &m->gram_work, size * (n + size + 1)).at, *gram = active + size * n, *rhs = gram + size * size;
    for (long i = 0, j = 0; i < p->count; i++) {
        if (!p->is_free[i]) continue;
        for (long k = 0; k < n; k++) active[j * n + k] = ((const double *)p->rows)[i * n + k] * sqrt(p->mobility[k]) / p->lengths[i];
        for (long l = 0; l <= j; l++) gram[j * size + l] = gram[l * size + j] = dot(active + j * n, active + l * n, n);
        gram[j * size + j] += p->dampings[i];
        rhs[j++] = p->excess[i] / p->lengths[i];
    }
    if (!eliminate(m, gram, rhs, size, 1)) return UNDEFINED;
    for (long i = 0; i < p->count; i++) p->direction[i] = p->is_free[i] ? *rhs++ / p->lengths[i] : 0.0;
    return 0;
}


/* The system's matrix is [[0, G'], [-G, 0]]. A product that fails gives NaN, which ends the projection. */
static void apply_system_rows(model *m, const polyhedron *p, const double *from, int is_transposed, int is_absolute, double *to) {
    array w = vector(m, &m->padded_work, p->n + p->count), image;
    memset(w.at, 0, (size_t)w.n[2] * sizeof(double));
    copy(w.at + (is_transposed ? p->n : 0), from, is_transposed ? p->count : p->n);
    int failed = (is_absolute ? system_magnitudes : system_product)(m, p->rows, w, &m->image_work, &image);
    if (is_transposed) for (long k = 0; k < p->n; k++) to[k] = failed ? NAN : image.at[k];
    else for (long i = 0; i < p->count; i++) to[i] = failed ? NAN : is_absolute ? image.at[p->n + i] : -image.at[p->n + i];
}


static int solve_system_rows(model *m, const polyhedron *p) {
    const long n = p->n, size = n + p->count;
    double *is_free = vector(m, &m->gram_work, 4 * size).at, *diagonal = is_free + size, *stiffness = diagonal + size;
    double *rhs = stiffness + size, error;
    array d;
    for (long k = 0; k < size; k++) {
        is_free[k] = k < n ? p->mobility[k] > 0 : p->is_free[k - n];
        stiffness[k] = k < n ? 1.0 : p->lengths[k - n] * p->lengths[k - n];
        diagonal[k] = k >= n ? p->dampings[k - n] * stiffness[k] : is_free[k] ? 1.0 / p->mobility[k] : 1.0;
        rhs[k] = k < n ? 0.0 : p->excess[k - n];
    }
    system_factor(m, p->rows, view(is_free, 1, 1, size), view(diagonal, 1, 1, size), view(stiffness, 1, 1, size), 0.0);
    if (system_solve(m, p->rows, view(rhs, 1, 1, size), 1e-3, &m->image_work, &d, &error)) return UNDEFINED;
    copy(p->direction, d.at + n, p->count);
    return 0;
}
