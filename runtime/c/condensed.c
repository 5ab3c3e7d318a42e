/* Small systems, as one dense matrix without the lifts. */


static inline void condense_lifted_block(model *m, const linear_system *s, const family *f, panel rows) {
    add_product(m, rows, f->factor, f->block, by_rows(s->condensed + f->column * s->size, f->block.columns, s->size));
}


static SHARED void condense_block(model *m, const linear_system *s, const family *f) {
    const panel a = f->block, rows = by_rows(s->condensed + f->row * s->size, a.rows, s->size);
    if (f->column >= s->size) condense_lifted_block(m, s, f, rows); /* only with system_lift */
    (void)m;
    for (long i = 0; f->column < s->size && i < a.rows; i++) {
        double *to = panel_at(rows, i, f->column);
        if (a.across == 1) add_scaled(to, f->factor, panel_at(a, i, 0), a.columns);
        else PLAIN_LOOP(long j = 0; j < a.columns; j++) to[j] += f->factor * *panel_at(a, i, j);
    }
}


/* Each lift's row comes to hold its dependence on the unknowns. */
static SHARED void condense(model *m, linear_system *s) {
    const long size = s->size;
    double *rows = s->condensed = zeroed(m, &s->matrix, s->extent * size, sizeof(double));
    for (long i = 0; i < s->family_count; i++) {
        const family *f = (const family *)s->families.at + i;
        for (long k = 0; f->kind != 'b' && k < f->count; k++) {
            const triplet t = loose_entry(s, f, k);
            if (t.column < size) rows[t.row * size + t.column] += t.weight;
            else add_scaled(rows + t.row * size, t.weight, rows + t.column * size, size);
        }
        if (f->kind == 'b') condense_block(m, s, f); /* only with add_panel */
    }
}


/* Columns are padded with zeros to whole registers. */
static inline long padded_length(long count) {
    return (count + LANES - 1) / LANES * LANES;
}


/* Gauss and Jordan's elimination, which suits SIMD as each step acts on whole columns. Column k comes to hold the
   multiples of row pivots[k] that step k subtracts. False at a pivot below `least`, unless that is to be raised. */
static KERNEL int eliminate_columns(double *columns, long count, long *pivots, double *inverses, double least, int may_raise) {
    const long length = padded_length(count);
    PLAIN_LOOP(long k = 0; k < count; k++) pivots[k] = k;
    for (long k = 0; k < count; k++) {
        double *column = columns + k * length, largest = fabs(column[pivots[k]]);
        long best = k;
        PLAIN_LOOP(long i = k + 1; i < count; i++) {
            const double size = fabs(column[pivots[i]]);
            best = size > largest ? i : best, largest = larger(largest, size);
        }
        if (largest < least && !may_raise) return 0;
        const long row = pivots[best];
        pivots[best] = pivots[k], pivots[k] = row;
        const double inverse = inverses[k] = 1.0 / (largest < least ? least : column[row]);
        column[row] = 0.0;
        PLAIN_LOOP(long i = 0; i < length; i += LANES) LANES_AT(column + i) *= inverse;
        for (double *other = column + length; other < columns + count * length; other += length) {
            const double entry = other[row];
            PLAIN_LOOP(long i = 0; i < length; i += LANES) LANES_AT(other + i) -= entry * LANES_AT(column + i);
        }
    }
    return 1;
}


/* A matrix that is far from singular is left without the regularisation, so that its solutions need no refinement. */
static KERNEL void factor_small(model *m, linear_system *s) {
    long *chosen = emptied(m, &s->chosen, 2 * s->size + 1, sizeof(long)), count = 0;
    PLAIN_LOOP(long i = 0; i < s->size; i++) chosen[count] = i, count += s->weights[i] != 0;
    const long length = padded_length(s->free_count = count);
    double *weights = emptied(m, &s->dense.storage, (count + 3) * length, sizeof(double)), *columns = weights + 3 * length;
    PLAIN_LOOP(long i = 0; i < count; i++) weights[i] = s->weights[chosen[i]];
    for (int is_regularised = s->regularisation < 1e-14; is_regularised < 2; is_regularised++) {
        for (long j = 0; j < count; j++) {
            const double *from = s->condensed + chosen[j];
            double *column = columns + j * length;
            LANES_AT(column + length - LANES) = (lanes){0};
            PLAIN_LOOP(long i = 0; i < count; i++) column[i] = weights[i] * weights[j] * from[chosen[i] * s->size];
            column[j] += weights[j] * weights[j] * (is_regularised ? s->shifts : s->diagonal)[chosen[j]];
        }
        const double least = is_regularised ? 1e-15 : larger(1e-6, 1e4 * s->regularisation);
        if (eliminate_columns(columns, count, chosen + count, weights + length, least, is_regularised)) break;
    }
    s->name = "dense LU";
}


static KERNEL void invert_small(model *m, linear_system *s, double *x) {
    const long count = s->free_count, length = padded_length(count), *chosen = (const long *)s->chosen.at, *pivots = chosen + count;
    double *weights = (double *)s->dense.storage.at, *inverses = weights + length;
    double *part = inverses + length, *columns = part + length;
    (void)m;
    PLAIN_LOOP(long i = 0; i < length; i++) part[i] = i < count ? weights[i] * x[chosen[i]] : 0.0;
    for (long k = 0; k < count; k++) {
        const double entry = part[pivots[k]];
        PLAIN_LOOP(long i = 0; i < length; i += LANES) LANES_AT(part + i) -= entry * LANES_AT(columns + k * length + i);
    }
    PLAIN_LOOP(long k = 0; k < count; k++) x[chosen[k]] = weights[k] * inverses[k] * part[pivots[k]];
}


/* For a larger matrix that was assembled from products. */
static SHARED void factor_large(model *m, linear_system *s) {
    long *chosen = emptied(m, &s->chosen, s->size + 1, sizeof(long)), count = 0;
    PLAIN_LOOP(long i = 0; i < s->size; i++) chosen[count] = i, count += s->weights[i] != 0;
    start_dense(m, &s->dense, s->free_count = count);
    for (long i = 0; i < count; i++) {
        const double *row = s->condensed + chosen[i] * s->size, weight = s->weights[chosen[i]];
        double *to = panel_at(s->dense.factors, i, 0);
        PLAIN_LOOP(long j = 0; j < count; j++) to[j] = weight * s->weights[chosen[j]] * row[chosen[j]];
        to[i] += weight * weight * s->shifts[chosen[i]];
    }
    factor_lu(m, s->dense.factors, s->dense.pivots, 1e-15);
    s->name = "dense LU";
}


static SHARED void invert_large(model *m, linear_system *s, double *x) {
    const long *chosen = (const long *)s->chosen.at, count = s->free_count;
    double *part = emptied(m, &s->lifted, count, sizeof(double));
    PLAIN_LOOP(long i = 0; i < count; i++) part[i] = s->weights[chosen[i]] * x[chosen[i]];
    solve_lu(m, s->dense.factors, s->dense.pivots, by_rows(part, count, 1));
    PLAIN_LOOP(long i = 0; i < count; i++) x[chosen[i]] = s->weights[chosen[i]] * part[i];
}


static void plan_condensed(model *m, linear_system *s) {
    condense(m, s);
    s->factor = factor_small, s->invert = invert_small;
}
