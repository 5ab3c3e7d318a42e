/* A matrix as it is assembled: families of entries, over the unknowns and the lifts. The methods are those of entries.py. */


/* Storage that grows by doubling, and is kept for the next use. */
typedef struct { char *at; size_t used, capacity; } stock;


static SHARED void restock(model *m, stock *s, size_t bytes) {
    char *at = reserve(m, s->capacity = bytes + (s->at ? bytes : 64));
    if (s->at) memcpy(at, s->at, s->used);
    s->at = at;
}


/* Room for more items. The earlier ones may move. */
static inline void *appended(model *m, stock *s, long count, size_t each) {
    const size_t bytes = (size_t)count * each;
    if (s->used + bytes >= s->capacity) restock(m, s, s->used + bytes);
    s->used += bytes;
    return s->at + s->used - bytes;
}


static inline void *emptied(model *m, stock *s, long count, size_t each) {
    s->used = 0;
    return appended(m, s, count, each);
}


static SHARED void *zeroed(model *m, stock *s, long count, size_t each) {
    return memset(emptied(m, s, count, each), 0, (size_t)count * each);
}


typedef struct { int row, column; double weight; } triplet;


/* A diagonal ('d') or scattered entries ('s'), which are `count` items of their stock from `start` on; or a block ('b').
   A diagonal or a block reads either lifts or unknowns. */
typedef struct { char kind; long row, column, start, count; double factor; panel block; } family;


typedef int (*product_function)(model *, array, array, slot *, array *);


/* A factored dense matrix. An LU is of the matrix with the weights on both sides, and may be in single precision. */
typedef struct {
    panel factors;
    int is_cholesky, is_single, needs_double;
    long *pivots;
    double *weights;
    stock storage, singles, single_sides;
} dense_factors;


typedef struct linear_system {
    long n, size, extent; /* the extent counts the lifts too */
    stock families, diagonals, triplets;
    long family_count;
    double *condensed; /* the dense matrix without the lifts, or NULL until it is needed */
    product_function function;
    array base_point;

    /* What system_factor was given. The shifts are the diagonal with the regularisation, and a weight is 0 where not free. */
    double *diagonal, *stiffness, *shifts, *roots, *weights;
    double *target, *residual; /* of a solve, weighted */
    int is_factored, is_planned, has_krylov_failed, symmetry; /* the last is 0 until it is known, and then 1 or -1 */
    long krylov_steps, most_steps; /* the second limits a solve by products, unless it is 0 */
    double estimate; /* of the last residual, by GMRES */
    const char *name;

    /* A plan chooses the other two, and gives its costs in multiplications of a dense product. */
    void (*plan)(model *, struct linear_system *);
    void (*factor)(model *, struct linear_system *);
    void (*invert)(model *, struct linear_system *, double *x);
    int (*iterate)(model *, struct linear_system *, const double *target, double goal, double *d);
    double regularisation, factor_cost, product_cost;
    void *bands, *elimination, *supernodal, *graph;

    dense_factors dense;
    long free_count;
    stock matrix, assembled, columns, lifted, krylov_space, chosen;
    slot point_storage, image_storage;
} linear_system;


static inline void system_begin(model *m, linear_system *s) {
    (void)m;
    s->extent = s->size;
    s->families.used = s->diagonals.used = s->triplets.used = 0;
    s->family_count = s->krylov_steps = s->is_planned = s->symmetry = 0;
    s->condensed = NULL;
    s->function = NULL;
}


static inline void system_lift(model *m, linear_system *s, long count, long *start) {
    *start = s->extent;
    s->extent = countable(m, s->extent + count);
}


static SHARED void add_family(model *m, linear_system *s, family added) {
    if (!s->families.at) restock(m, &s->families, 8 * sizeof added);
    *(family *)appended(m, &s->families, 1, sizeof added) = added;
    s->family_count++;
    s->is_planned = 0;
    s->condensed = NULL;
}


static SHARED void system_add_diagonal(model *m, linear_system *s, long row, long column, long count, array values) {
    for (int reads_lifts = 0; reads_lifts < 2; reads_lifts++) {
        const long first = -lesser(lesser(0, row), column - (reads_lifts ? s->size : 0));
        const long length = lesser(lesser(count, s->extent - row), (reads_lifts ? s->extent : s->size) - column) - first;
        if (length <= 0) continue;
        const long start = (long)(s->diagonals.used / sizeof(double));
        double *to = appended(m, &s->diagonals, length, sizeof(double));
        spread(view(to, 1, 1, length), count_of(values) > 1 ? view(values.at + first, 1, 1, length) : values);
        for (long k = 0; k < length; k++) to[k] = fabs(to[k]) < INFINITY ? to[k] : 0.0;
        add_family(m, s, (family){.kind = 'd', .row = row + first, .column = column + first, .start = start, .count = length});
    }
}


static SHARED void system_add_entries(model *m, linear_system *s, array rows, array columns, array values) {
    long n[3], count = 0;
    for (int axis = 0; axis < 3; axis++)
        n[axis] = rows.n[axis] != 1 ? rows.n[axis] : columns.n[axis] != 1 ? columns.n[axis] : values.n[axis];
    const long start = (long)(s->triplets.used / sizeof(triplet));
    const double extent = (double)s->extent;
    triplet *to = appended(m, &s->triplets, n[0] * n[1] * n[2], sizeof(triplet));
    for (long i = 0; i < n[0]; i++)
        for (long j = 0; j < n[1]; j++) {
            const double *row = row_of(rows, i, j), *column = row_of(columns, i, j), *weight = row_of(values, i, j);
            for (long l = 0; l < n[2]; l++, row += rows.n[2] > 1, column += columns.n[2] > 1, weight += values.n[2] > 1)
                if (*row >= 0 && *row < extent && *column >= 0 && *column < extent && fabs(*weight) < INFINITY)
                    to[count++] = (triplet){(int)*row, (int)*column, *weight};
        }
    s->triplets.used = (size_t)(start + count) * sizeof(triplet);
    add_family(m, s, (family){.kind = 's', .start = start, .count = count});
}


static SHARED void add_panel(model *m, linear_system *s, long row, long column, double factor, panel block) {
    for (int reads_lifts = 0; reads_lifts < 2; reads_lifts++) {
        const long first = -lesser(0, column - (reads_lifts ? s->size : 0));
        const long width = lesser(block.columns, (reads_lifts ? s->extent : s->size) - column) - first;
        if (width <= 0 || block.rows == 0) continue;
        const panel part = subpanel(block, 0, first, block.rows, width);
        add_family(m, s, (family){'b', row, column + first, 0, block.rows * width, factor, part});
    }
}


/* Entry k of a family that is not a block. */
static inline triplet loose_entry(const linear_system *s, const family *f, long k) {
    if (f->kind == 's') return ((const triplet *)s->triplets.at)[f->start + k];
    return (triplet){(int)(f->row + k), (int)(f->column + k), ((const double *)s->diagonals.at)[f->start + k]};
}


/* y += scale |a| x. */
static KERNEL void add_magnitudes(double *y, double scale, panel a, const double *x) {
    for (long line = 0; line < (a.across == 1 ? a.rows : a.columns); line++) {
        const double *entries = a.at + line * (a.across == 1 ? a.down : a.across);
        if (a.across == 1) {
            double sum = 0.0;
            PRAGMA(omp simd reduction(+ : sum))
            for (long j = 0; j < a.columns; j++) sum += fabs(entries[j]) * x[j];
            y[line] += scale * sum;
        } else {
            const double weight = scale * x[line];
            PRAGMA(omp simd)
            for (long i = 0; i < a.rows; i++) y[i] += weight * fabs(entries[i]);
        }
    }
}


static inline void apply_block(const linear_system *s, const family *f, const double *from, int is_absolute,
        const double *wanted, double *to) {
    const double *rows = wanted && f->row + f->block.rows <= s->size ? wanted + f->row : NULL;
    if (is_absolute) add_magnitudes(to, fabs(f->factor), f->block, from);
    else add_lines(to, f->factor, f->block, from, has_rows(f->block) ? rows : from);
}


/* The product with the matrix, or with its entries' magnitudes. `image` has room for the lifts too. If `wanted` is
   given, rows where it is 0 may be left out. */
static KERNEL void apply_families(const linear_system *s, const double *v, int is_absolute, const double *wanted, double *image) {
    (void)wanted;
    memset(image, 0, (size_t)s->extent * sizeof(double));
    for (const family *f = (const family *)s->families.at; f && f < (const family *)s->families.at + s->family_count; f++) {
        const double *from = (f->column < s->size ? v : image) + f->column;
        double *to = image + f->row;
        if (f->kind == 'b') apply_block(s, f, from, is_absolute, wanted, to); /* only with add_panel */
        if (f->kind == 'd') {
            const double *weights = (const double *)s->diagonals.at + f->start;
            PRAGMA(omp simd)
            for (long k = 0; k < f->count; k++) to[k] += (is_absolute ? fabs(weights[k]) : weights[k]) * from[k];
        }
        if (f->kind == 's')
            for (const triplet *t = (const triplet *)s->triplets.at + f->start, *end = t + f->count; t < end; t++)
                image[t->row] += (is_absolute ? fabs(t->weight) : t->weight) * (t->column < s->size ? v : image)[t->column];
    }
}


/* Fixed numbers between -1 and 1, in no pattern that a matrix is likely to share. */
static inline double probe_entry(long i) {
    uint32_t bits = (uint32_t)(i + 1) * 2654435761u;
    bits = (bits ^ bits >> 15) * 2246822519u;
    return (double)(bits ^ bits >> 13) * 0x1p-31 - 1.0;
}


static SHARED int are_alike(const double *a, const double *b, long count) {
    double difference = 0.0;
    PLAIN_LOOP(long i = 0; i < count; i++) difference += (a[i] - b[i]) * (a[i] - b[i]);
    return difference <= 1e-22 * dot(a, a, count);
}


/* The diagonal that a factorisation without exchanges may use. The floor balances the change to the matrix against
   the growth of rounding error. A lift's row says that a sum less the lift is 0. */
static inline double static_pivot(const linear_system *s, long i, double own) {
    if (i >= s->size) return own - 1.0;
    const double pivot = own + s->shifts[i], least = 1e-8 * s->stiffness[i];
    return fabs(pivot) < least ? least : pivot;
}


static inline int is_free_in(const linear_system *s, long i) {
    return i >= s->size || s->weights[i] != 0;
}


/* Room for a matrix to be factored. */
static SHARED void start_dense(model *m, dense_factors *f, long count) {
    f->weights = emptied(m, &f->storage, count * (count + 2), sizeof(double));
    f->pivots = (long *)(f->weights + count);
    f->factors = by_rows(f->weights + 2 * count, count, count);
    f->is_cholesky = f->is_single = 0;
}
