/* Matrices with dense blocks. Unknowns that are not coupled to each other go first, and leave a Schur complement.
   When nothing goes first and few unknowns have changed, the last factors are kept and given a border. */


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
    selection first, rest, added, removed;
    panel left, right;      /* the transposed columns of those that go first, and their rows over their pivots */
    panel across, down;     /* the border's rows, and the solutions for its columns */
    double *pivots, *work;
    double *old_shifts, *signature; /* of the factored matrix: its shifts, and its product with a probe */
    int is_reusable, is_indefinite;
    dense_factors corner;
    stock flags, borders, vectors, memory, probes;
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
        const long start = along->before[left], count = along->before[left + from.columns] - start, *places = along->members + start;
        const double factor = f->factor;
        for (long i = lines->before[top]; count && i < lines->before[top + from.rows]; i++) {
            const double *line = from.at + (lines->members[i] - top) * from.down;
            double *entries = panel_at(part, i, start);
            if (count == from.columns && part.across == 1) add_scaled(entries, factor, line, count);
            else PLAIN_LOOP(long j = 0; j < count; j++) entries[j * part.across] += factor * line[places[j] - left];
        }
    }
}


static SHARED void factor_weighted(model *m, dense_factors *f) {
    for (long i = 0; i < f->factors.rows; i++) {
        double *row = panel_at(f->factors, i, 0);
        multiply_entries(row, row, f->weights, f->factors.rows);
        combine(row, f->weights[i], row, 0.0, f->factors.rows);
    }
    factor_lu(m, f->factors, f->pivots, 1e-15);
}


/* Probes the two terms of the Schur complement apart, as they may differ greatly in size. It leaves the signature. */
static SHARED int is_schur_symmetric(model *m, elimination_plan *e, panel own) {
    const long k = own.rows, count = e->first.count;
    double *probe = zeroed(m, &e->probes, 4 * k + 2 * count, sizeof(double)), *other = probe + k, *halves = probe + 4 * k;
    PLAIN_LOOP(long i = 0; i < k; i++) probe[i] = probe_entry(e->rest.members[i]), e->signature[i] = 0.0;
    add_image(e->signature, 1.0, own, probe);
    add_image(other, 1.0, flipped(own), probe);
    if (e->is_indefinite || !are_alike(e->signature, other, k)) return 0;
    for (int side = 0; side < 2; side++) {
        add_image(halves + side * count, 1.0, side ? e->left : e->right, probe);
        add_image(other + (1 + side) * k, 1.0, flipped(side ? e->right : e->left), halves + side * count);
    }
    return are_alike(other + k, other + 2 * k, k);
}


/* False if the matrix looked symmetric, but was not positive definite. */
static SHARED int factor_schur(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    PLAIN_LOOP(long i = 0; i < e->extent; i++) e->marks[i] = !is_free_in(s, i) ? 0 : e->goes_first[i] ? 1 : 2;
    select_marked(m, &e->first, e->marks, 1, e->extent);
    select_marked(m, &e->rest, e->marks, 2, e->extent);
    const long count = e->first.count, k = e->rest.count;
    start_dense(m, &s->dense, k);
    const panel schur = s->dense.factors;
    memset(schur.at, 0, (size_t)(k * k) * sizeof(double));
    e->pivots = zeroed(m, &e->borders, count * (2 * k + 1), sizeof(double));
    e->left = by_rows(e->pivots + count, count, k);
    e->right = by_rows(e->left.at + count * k, count, k);
    gather_entries(s, schur, &e->rest, &e->rest);
    gather_entries(s, flipped(e->left), &e->rest, &e->first);
    gather_entries(s, e->right, &e->first, &e->rest);
    gather_entries(s, (panel){e->pivots, count, count, 1, 0}, &e->first, &e->first); /* it has only a diagonal */
    for (long i = 0; i < count; i++) {
        e->pivots[i] = static_pivot(s, e->first.members[i], e->pivots[i]);
        combine(e->right.at + i * k, 1.0 / e->pivots[i], e->right.at + i * k, 0.0, k);
    }
    e->old_shifts = emptied(m, &e->memory, 2 * k, sizeof(double));
    e->signature = e->old_shifts + k;
    const int is_symmetric = s->dense.is_cholesky = is_schur_symmetric(m, e, schur);
    (is_symmetric ? add_lower_product : add_product)(m, flipped(schur), -1.0, flipped(e->right), e->left);
    for (long i = 0; i < k; i++) {
        const long j = e->rest.members[i];
        const double entry = *panel_at(schur, i, i) += e->old_shifts[i] = j < s->size ? s->shifts[j] : -1.0;
        s->dense.weights[i] = 1.0 / larger(sqrt(fabs(entry)), j < s->size ? s->roots[j] : 1.0);
    }
    e->added.count = e->removed.count = 0;
    e->is_reusable = !count && k >= 100 && e->extent == s->size; /* a smaller one is factored as soon as it is bordered */
    s->name = is_symmetric ? (count ? "dense Cholesky of a Schur complement" : "dense Cholesky") : count ? "dense LU of a Schur complement" : "dense LU";
    if (is_symmetric) return factor_cholesky(m, flipped(schur));
    factor_weighted(m, &s->dense);
    return 1;
}


/* Finds the unknowns that have joined or left; one whose shift has changed does both. False unless they are few, and
   the matrix is the same. */
static SHARED int has_few_changes(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    const long n = s->size, k = e->rest.count;
    if (!e->is_reusable || e->extent != n) return 0;
    for (long i = 0; i < n; i++) {
        const long place = e->rest.before[i], was_free = e->rest.before[i + 1] - place, is_free = is_free_in(s, i);
        const int is_same = was_free && is_free && fabs(s->shifts[i] - e->old_shifts[place]) <= 1e-9 * s->stiffness[i];
        e->marks[i] = (char)(is_same ? 0 : is_free + 2 * was_free);
    }
    select_marked(m, &e->added, e->marks, 1, n);
    select_marked(m, &e->removed, e->marks, 2, n);
    if (e->added.count + e->removed.count > k / (s->dense.is_cholesky ? 12 : 6)) return 0; /* that is half the work */
    double *probe = zeroed(m, &e->probes, n, sizeof(double)), *image;
    PLAIN_LOOP(long i = 0; i < k; i++) probe[e->rest.members[i]] = probe_entry(e->rest.members[i]);
    image_of(m, s, probe, &image);
    PLAIN_LOOP(long i = 0; i < k; i++) probe[i] = image[e->rest.members[i]];
    return are_alike(e->signature, probe, k);
}


/* An unknown that has left is held at 0 by a multiplier, which takes up its row. */
static SHARED void factor_border(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    const long k = e->rest.count, added = e->added.count, count = added + e->removed.count;
    e->across = by_rows(zeroed(m, &e->borders, 2 * count * k, sizeof(double)), count, k);
    e->down = by_rows(e->across.at + count * k, k, count);
    start_dense(m, &e->corner, count);
    memset(e->corner.factors.at, 0, (size_t)(count * count) * sizeof(double));
    gather_entries(s, e->across, &e->added, &e->rest);
    gather_entries(s, e->down, &e->rest, &e->added);
    gather_entries(s, e->corner.factors, &e->added, &e->added);
    for (long i = 0; i < count; i++) {
        const long j = i < added ? e->added.members[i] : e->removed.members[i - added];
        e->corner.weights[i] = i < added ? s->weights[j] : sqrt(s->stiffness[j] + e->old_shifts[e->rest.before[j]]);
        if (i < added) *panel_at(e->corner.factors, i, i) += s->shifts[j];
        else *panel_at(e->across, i, e->rest.before[j]) = *panel_at(e->down, e->rest.before[j], i) = 1.0;
    }
    solve_factored(m, &s->dense, e->down);
    add_product(m, e->corner.factors, -1.0, e->across, e->down);
    factor_weighted(m, &e->corner);
    s->name = s->dense.is_cholesky ? "dense Cholesky with a border" : "dense LU with a border";
}


static void factor_by_elimination(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    if (has_few_changes(m, s)) factor_border(m, s);
    else if ((e->is_indefinite = !factor_schur(m, s))) factor_schur(m, s);
    e->is_indefinite = 0;
    e->work = emptied(m, &e->vectors, 3 * e->extent, sizeof(double));
}


static SHARED void pick_entries(double *to, const double *x, const selection *chosen, long size) {
    PLAIN_LOOP(long i = 0; i < chosen->count; i++) to[i] = chosen->members[i] < size ? x[chosen->members[i]] : 0.0;
}


static SHARED void place_entries(double *x, const double *from, const selection *chosen, long size) {
    PLAIN_LOOP(long i = 0; i < chosen->count && chosen->members[i] < size; i++) x[chosen->members[i]] = from[i];
}


static void invert_by_elimination(model *m, linear_system *s, double *x) {
    const elimination_plan *e = s->elimination;
    const long changes = e->added.count + e->removed.count;
    double *partial = e->work, *rest = partial + e->first.count, *last = rest + e->rest.count;
    pick_entries(partial, x, &e->first, s->size);
    pick_entries(rest, x, &e->rest, s->size);
    PLAIN_LOOP(long i = 0; i < e->first.count; i++) partial[i] /= e->pivots[i];
    if (e->first.count) add_image(rest, -1.0, flipped(e->left), partial);
    solve_factored(m, &s->dense, by_rows(rest, e->rest.count, 1));
    if (e->first.count) add_image(partial, -1.0, e->right, rest);
    if (changes) {
        pick_entries(memset(last, 0, (size_t)changes * sizeof(double)), x, &e->added, s->size);
        add_image(last, -1.0, e->across, rest);
        solve_factored(m, &e->corner, by_rows(last, changes, 1));
        add_image(rest, -1.0, e->down, last);
    }
    place_entries(x, partial, &e->first, s->size);
    place_entries(x, rest, &e->rest, s->size);
    PLAIN_LOOP(long i = 0; i < e->removed.count; i++) x[e->removed.members[i]] = 0.0;
    place_entries(x, last, &e->added, s->size);
}


/* Marks those of a segment that are coupled neither to each other nor to any that are marked. */
static SHARED void choose_uncoupled(const linear_system *s, char *is_chosen, long start, long stop) {
    memset(is_chosen + start, 1, (size_t)(stop - start));
    for (int is_loose = 0; is_loose < 2; is_loose++)
        for (long i = 0; i < s->family_count; i++) {
            const family *f = (const family *)s->families.at + i;
            for (long k = 0; is_loose && f->kind != 'b' && k < f->count; k++) {
                const triplet t = loose_entry(s, f, k);
                if (t.row != t.column && t.weight != 0 && is_chosen[t.row] && is_chosen[t.column])
                    is_chosen[t.row >= start && t.row < stop ? t.row : t.column] = 0;
            }
            if (!is_loose && f->kind == 'b' && memchr(is_chosen + f->row, 1, (size_t)f->block.rows) &&
                memchr(is_chosen + f->column, 1, (size_t)f->block.columns)) {
                memset(is_chosen + start, 0, (size_t)(stop - start));
                return;
            }
        }
}


/* The unknowns are cut at the edges of the blocks, and the longest segments have the first choice. */
static SHARED void choose_first(const linear_system *s, char *is_chosen, char *cuts) {
    enum { UNTRIED = 1, TRIED, MOST_SEGMENTS = 16 }; /* each is a pass over the entries */
    cuts[0] = cuts[s->n] = cuts[s->size] = cuts[s->extent] = UNTRIED;
    for (long i = 0; i < s->family_count; i++) {
        const family *f = (const family *)s->families.at + i;
        if (f->kind == 'b') cuts[f->row] = cuts[f->row + f->block.rows] = cuts[f->column] = cuts[f->column + f->block.columns] = UNTRIED;
    }
    for (int turn = 0; turn < MOST_SEGMENTS; turn++) {
        long best = 0, longest = 0;
        for (long start = 0, stop = 1; stop <= s->extent; start = cuts[stop] ? stop : start, stop++)
            if (cuts[stop] && cuts[start] == UNTRIED && stop - start > longest) best = start, longest = stop - start;
        if (!longest) return;
        cuts[best] = TRIED;
        choose_uncoupled(s, is_chosen, best, best + longest);
    }
}


/* From a sample, as a matrix may be stored whole and yet be mostly zeros. */
static SHARED double nonzeros_in(panel a) {
    double seen = 0.0, found = 0.0;
    for (long i = 0; i < a.rows; i += 1 + a.rows / 13)
        PLAIN_LOOP(long j = i % (1 + a.columns / 17); j < a.columns; j += 1 + a.columns / 17) seen++, found += *panel_at(a, i, j) != 0;
    return found / seen * (double)a.rows * (double)a.columns;
}


/* Leaves the system as it is if the matrices that this needs would be mostly zeros. */
static SHARED void plan_elimination(model *m, linear_system *s) {
    if (!s->elimination) s->elimination = memset(reserve(m, sizeof(elimination_plan)), 0, sizeof(elimination_plan));
    elimination_plan *e = s->elimination;
    const double size = (double)s->size, extent = (double)s->extent;
    double nonzeros = 0.0, rest = extent, condensing = size * (size * size / 3 + 20 * extent);
    e->families = (const family *)s->families.at;
    e->family_count = s->family_count;
    e->extent = s->extent;
    e->goes_first = zeroed(m, &e->flags, 2 * s->extent + 1, 1);
    e->marks = e->goes_first + s->extent;
    choose_first(s, e->goes_first, e->marks);
    PLAIN_LOOP(long i = 0; i < s->extent; i++) rest -= e->goes_first[i];
    for (const family *f = e->families; f < e->families + e->family_count; f++) {
        nonzeros += f->kind == 'b' ? nonzeros_in(f->block) : (double)f->count;
        if (f->kind == 's' || f->column >= s->size) condensing += size * (double)f->count * (f->kind == 'b' ? 1 : 8);
    }
    double cost = rest * rest * (rest / 3 + (extent - rest) / 2);
    if (extent > size && condensing < cost && size * size < 8 * nonzeros) {
        condense(m, s);
        e->whole = (family){'b', 0, 0, 0, s->size * s->size, 1.0, by_rows(s->condensed, s->size, s->size)};
        e->families = &e->whole, e->family_count = 1, e->extent = s->size;
        memset(e->goes_first, 0, (size_t)s->size);
        cost = size * size * size / 3;
    } else if (rest * extent > 8 * nonzeros) return;
    s->factor = factor_by_elimination, s->invert = invert_by_elimination, s->factor_cost = cost;
}
