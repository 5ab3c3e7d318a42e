/* Matrices with dense blocks. Unknowns that are not coupled to each other go first, and leave a Schur complement. */


/* Some unknowns, in order. before[i] counts those below i. */
typedef struct { long count, *members, *before; stock storage; } selection;


static SHARED void select_marked(model *m, selection *chosen, const char *marks, int wanted, long extent) {
    chosen->members = emptied(m, &chosen->storage, 2 * extent + 1, sizeof(long));
    chosen->before = chosen->members + extent;
    chosen->count = chosen->before[0] = 0;
    for (long i = 0; i < extent; i++) {
        if (marks[i] & wanted) chosen->members[chosen->count++] = i;
        chosen->before[i + 1] = chosen->count;
    }
}


typedef struct {
    const family *families;
    family whole; /* the condensed matrix, if that is cheaper than to keep the lifts */
    long family_count, extent;
    char *goes_first, *marks;
    selection first, rest;
    panel left, right; /* the transposed columns of those that go first, and their rows over their pivots */
    double *pivots, *shifts, *work; /* the pivots of those, and the shifts that the rest were factored with */

    /* For borders.c. The signature is the matrix's product with a probe. */
    double *signature;
    int is_reusable, has_border, shuns_steady;
    selection added, removed;
    panel across, down, schur; /* the border's rows and columns, after half a solve; and its corner without shifts */
    dense_factors corner;
    stock flags, borders, vectors, probes, signatures;
} elimination_plan;


/* Part of the matrix. A block is read in the order of memory. */
static KERNEL void gather_entries(const linear_system *s, panel to, const selection *rows, const selection *columns) {
    const elimination_plan *e = s->elimination;
    if (!rows->count || !columns->count) return;
    for (const family *f = e->families; f < e->families + e->family_count; f++) {
        for (long k = 0; f->kind != 'b' && k < f->count; k++) {
            const triplet t = loose_entry(s, f, k);
            const long i = rows->before[t.row], j = columns->before[t.column];
            if (rows->before[t.row + 1] > i && columns->before[t.column + 1] > j) *panel_at(to, i, j) += t.weight;
        }
        if (f->kind != 'b') continue;
        const int has_rows = f->block.across == 1;
        const selection *lines = has_rows ? rows : columns, *along = has_rows ? columns : rows;
        const panel from = has_rows ? f->block : flipped(f->block), part = has_rows ? to : flipped(to);
        const long top = has_rows ? f->row : f->column, left = has_rows ? f->column : f->row;
        const long start = along->before[left], count = along->before[left + from.columns] - start;
        const long *places = along->members + start;
        const double factor = f->factor;
        for (long i = lines->before[top]; count && i < lines->before[top + from.rows]; i++) {
            const double *line = from.at + (lines->members[i] - top) * from.down;
            double *entries = panel_at(part, i, start);
            if (count == from.columns && part.across == 1) add_scaled(entries, factor, line, count);
            else PLAIN_LOOP(long j = 0; j < count; j++) entries[j * part.across] += factor * line[places[j] - left];
        }
    }
}


/* Whether a' b is symmetric, or b itself if a has no entries at all. */
static SHARED int probes_symmetric(model *m, elimination_plan *e, panel a, panel b) {
    const long k = b.columns;
    double *probe = zeroed(m, &e->probes, 3 * k + 2 * b.rows, sizeof(double));
    PLAIN_LOOP(long i = 0; i < k; i++) probe[i] = probe_entry(i);
    for (int side = 0; side < 2; side++) {
        double *image = probe + (1 + side) * k, *half = probe + 3 * k + side * b.rows;
        if (a.at) add_image(half, 1.0, side ? a : b, probe);
        add_image(image, 1.0, a.at ? flipped(side ? b : a) : side ? b : flipped(b), a.at ? half : probe);
    }
    return are_alike(probe + k, probe + 2 * k, k);
}


/* Factors the unknowns that are marked 1 to go first, and 2 for the rest. The two terms of the Schur complement are
   probed apart, as they may differ greatly in size. */
static SHARED void factor_schur(model *m, linear_system *s, int may_be_definite) {
    elimination_plan *e = s->elimination;
    select_marked(m, &e->first, e->marks, 1, e->extent);
    select_marked(m, &e->rest, e->marks, 2, e->extent);
    const long count = e->first.count, k = e->rest.count;
    start_dense(m, &s->dense, k);
    const panel schur = s->dense.factors;
    memset(schur.at, 0, (size_t)(k * k) * sizeof(double));
    e->pivots = zeroed(m, &e->borders, count * (2 * k + 1), sizeof(double));
    e->left = by_rows(e->pivots + count, count, k);
    e->right = by_rows(e->left.at + count * k, count, k);
    e->shifts = emptied(m, &e->vectors, 4 * e->extent, sizeof(double));
    e->work = e->shifts + k;
    gather_entries(s, schur, &e->rest, &e->rest);
    gather_entries(s, flipped(e->left), &e->rest, &e->first);
    gather_entries(s, e->right, &e->first, &e->rest);
    gather_entries(s, (panel){e->pivots, count, count, 1, 0}, &e->first, &e->first); /* it has only a diagonal */
    for (long i = 0; i < count; i++) {
        e->pivots[i] = static_pivot(s, e->first.members[i], e->pivots[i]);
        combine(e->right.at + i * k, 1.0 / e->pivots[i], e->right.at + i * k, 0.0, k);
    }
    const int is_symmetric = may_be_definite && probes_symmetric(m, e, (panel){0}, schur) &&
                             probes_symmetric(m, e, e->left, e->right);
    (is_symmetric ? add_lower_product : add_product)(m, flipped(schur), -1.0, flipped(e->right), e->left);
    for (long i = 0; i < k; i++) {
        const long j = e->rest.members[i];
        e->shifts[i] = j < s->size ? s->shifts[j] : -1.0;
        const double margin = count ? 1e-14 * *panel_at(schur, i, i) : 0.0; /* above the product's rounding error */
        const double entry = *panel_at(schur, i, i) += e->shifts[i] + margin;
        s->dense.weights[i] = 1.0 / larger(sqrt(fabs(entry)), j < s->size ? s->roots[j] : 1.0);
    }
    if (is_symmetric) s->name = count ? "dense Cholesky of a Schur complement" : "dense Cholesky";
    else s->name = count ? "dense LU of a Schur complement" : "dense LU";
    if (!factor_dense(m, &s->dense, is_symmetric)) factor_schur(m, s, 0);
    if (s->dense.is_single) s->name = "dense LU in single precision";
}


static SHARED void pick_entries(double *to, const double *x, const selection *chosen, long size) {
    PLAIN_LOOP(long i = 0; i < chosen->count; i++) to[i] = chosen->members[i] < size ? x[chosen->members[i]] : 0.0;
}


static SHARED void place_entries(double *x, const double *from, const selection *chosen, long size) {
    PLAIN_LOOP(long i = 0; i < chosen->count && chosen->members[i] < size; i++) x[chosen->members[i]] = from[i];
}


static void invert_schur(model *m, linear_system *s, double *x) {
    elimination_plan *e = s->elimination;
    double *partial = e->work, *rest = partial + e->first.count;
    pick_entries(partial, x, &e->first, s->size);
    pick_entries(rest, x, &e->rest, s->size);
    PLAIN_LOOP(long i = 0; i < e->first.count; i++) partial[i] /= e->pivots[i];
    add_image(rest, -1.0, flipped(e->left), partial);
    begin_solve(m, &s->dense, by_rows(rest, e->rest.count, 1));
    finish_solve(&s->dense, rest);
    add_image(partial, -1.0, e->right, rest);
    place_entries(x, partial, &e->first, s->size);
    place_entries(x, rest, &e->rest, s->size);
}
