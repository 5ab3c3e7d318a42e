/* Banded matrices, by elimination without exchanges. */


/* Entry (i, i + k) is entries[(width + k) * size + i]. The factors lie row by row, with each pivot inverted and each
   row of U divided by its pivot. */
typedef struct { long width; double *entries, *factors; stock storage; } band_plan;


/* Each step waits for the last, so only a division and one fused product lie between two pivots. */
static KERNEL void factor_tridiagonal(model *m, linear_system *s) {
    const band_plan *b = s->bands;
    const long n = s->size;
    const double *below = b->entries, *middle = below + n, *above = middle + n;
    double inverse = 0.0, last_above = 0.0, *row = b->factors;
    (void)m;
    for (long i = 0; i < n; i++, row += 3) {
        const double pivot = static_pivot(s, i, middle[i]) - below[i] * last_above * inverse;
        const int is_free = s->weights[i] != 0;
        row[0] = is_free ? below[i] * inverse : 0.0;
        row[1] = inverse = !is_free ? 0.0 : pivot != 0 ? 1.0 / pivot : 1e12 / s->stiffness[i];
        row[2] = (last_above = above[i]) * inverse;
    }
    s->name = "tridiagonal LU";
}


static KERNEL void invert_tridiagonal(model *m, linear_system *s, double *x) {
    const double *rows = ((const band_plan *)s->bands)->factors;
    double last = 0.0;
    (void)m;
    for (long i = 0; i < s->size; i++) x[i] = (last = x[i] - rows[3 * i] * last) * rows[3 * i + 1];
    last = 0.0;
    for (long i = s->size - 1; i >= 0; i--) x[i] = last = x[i] - rows[3 * i + 2] * last;
}


/* An unknown that is not free has 0 for its inverted pivot, which takes it out of all the rest. */
static KERNEL void factor_band(model *m, linear_system *s) {
    const band_plan *b = s->bands;
    const long n = s->size, width = b->width, span = 2 * width + 1;
    (void)m;
    for (long i = 0; i < n; i++) {
        double *row = b->factors + i * span + width;
        PLAIN_LOOP(long k = -width; k <= width; k++) row[k] = b->entries[(width + k) * n + i];
        row[0] = static_pivot(s, i, row[0]);
        for (long k = lesser(i, width); k > 0; k--) {
            const double ratio = row[-k], *earlier = row - k * span;
            PLAIN_LOOP(long j = 1; j <= width; j++) row[j - k] -= ratio * earlier[j];
        }
        const double inverse = row[0] = s->weights[i] == 0 ? 0.0 : row[0] != 0 ? 1.0 / row[0] : 1e12 / s->stiffness[i];
        PLAIN_LOOP(long j = 1; j <= width; j++) row[j] *= inverse;
    }
    s->name = "banded LU";
}


static KERNEL void invert_band(model *m, linear_system *s, double *x) {
    const band_plan *b = s->bands;
    const long n = s->size, width = b->width, span = 2 * width + 1;
    (void)m;
    for (long i = 0; i < n; i++) {
        double rest = x[i], *row = b->factors + i * span + width;
        PLAIN_LOOP(long k = lesser(i, width); k > 0; k--) rest -= row[-k] * x[i - k];
        x[i] = rest * row[0];
    }
    for (long i = n - 1; i >= 0; i--) {
        double rest = x[i], *row = b->factors + i * span + width;
        PLAIN_LOOP(long k = lesser(n - 1 - i, width); k > 0; k--) rest -= row[k] * x[i + k];
        x[i] = rest;
    }
}


/* Leaves the system as it is unless the matrix is a narrow band. */
static SHARED void plan_bands(model *m, linear_system *s) {
    const family *families = (const family *)s->families.at;
    const long n = s->size, widest = lesser(8, n / 8); /* beyond it, supernodes are as quick */
    long width = 1;
    if (s->extent > n) return;
    for (const family *f = families; f && f < families + s->family_count; f++) {
        if (f->kind == 'b') return;
        for (long k = 0; k < (f->kind == 'd' ? 1 : f->count); k++) {
            const triplet t = loose_entry(s, f, k);
            if (abs(t.row - t.column) > width && (width = abs(t.row - t.column)) > widest) return;
        }
    }
    if (!s->bands) s->bands = memset(reserve(m, sizeof(band_plan)), 0, sizeof(band_plan));
    band_plan *b = s->bands;
    b->width = width;
    b->entries = emptied(m, &b->storage, 2 * (2 * width + 1) * n, sizeof(double));
    b->factors = b->entries + (2 * width + 1) * n;
    memset(b->entries, 0, (size_t)((2 * width + 1) * n) * sizeof(double));
    for (const family *f = families; f && f < families + s->family_count; f++) {
        if (f->kind == 'd') {
            double *band = b->entries + (width + f->column - f->row) * n;
            combine(band + f->row, 1.0, (const double *)s->diagonals.at + f->start, 1.0, f->count);
        }
        for (long k = 0; f->kind == 's' && k < f->count; k++) {
            const triplet t = loose_entry(s, f, k);
            b->entries[(width + t.column - t.row) * n + t.row] += t.weight;
        }
    }
    s->factor = width == 1 ? factor_tridiagonal : factor_band;
    s->invert = width == 1 ? invert_tridiagonal : invert_band;
}
