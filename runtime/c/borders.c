/* Dense factors that outlast a step. While the matrix stays the same, the unknowns that have joined or left, or whose
   shifts have changed, make a border, and only its Schur complement is factored (after Gill, Murray, Saunders and
   Wright). One that has left is held at 0 by a multiplier, which takes up its row; one with a new shift joins again. */


/* Forgets the factors if the new linearisation has another matrix. */
static SHARED void note_changes(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    double *probe = emptied(m, &e->probes, s->size, sizeof(double)), *image;
    PLAIN_LOOP(long i = 0; i < s->size; i++) probe[i] = probe_entry(i);
    image_of(m, s, probe, NULL, &image);
    if (e->signature && memcmp(e->signature, image, (size_t)s->size * sizeof(double))) e->is_reusable = 0, e->shuns_steady = 1;
    copy(e->signature = emptied(m, &e->signatures, s->size, sizeof(double)), image, s->size);
}


/* A border magnifies the error of factors that are nearly singular, and saves nothing on small ones. */
static SHARED void keep_factors(const linear_system *s) {
    elimination_plan *e = s->elimination;
    const dense_factors *f = &s->dense;
    e->has_border = 0;
    e->is_reusable = !e->first.count && e->rest.count >= 64 && e->extent == s->size;
    PLAIN_LOOP(long i = 0; i < e->rest.count; i++)
        e->is_reusable &= fabs(*panel_at(f->factors, i, i)) >= (f->is_cholesky ? 1e-3 / f->weights[i] : 1e-6);
}


static inline int is_member(const selection *chosen, long i) {
    return chosen->before[i + 1] > chosen->before[i];
}


/* Marks with 1 the unknowns that have joined, and with 2 those that have left. Tells whether the border has them. */
static SHARED int mark_changes(const linear_system *s) {
    const elimination_plan *e = s->elimination;
    int is_covered = e->has_border;
    for (long i = 0; i < s->size; i++) {
        const int was_free = is_member(&e->rest, i), is_free = is_free_in(s, i);
        const int is_same = was_free && is_free && fabs(s->shifts[i] - e->shifts[e->rest.before[i]]) <= 1e-9 * s->stiffness[i];
        e->marks[i] = (char)(is_same ? 0 : is_free + 2 * was_free);
        is_covered = is_covered && (e->marks[i] & 1) <= is_member(&e->added, i) && e->marks[i] / 2 == is_member(&e->removed, i);
    }
    return is_covered;
}


static inline double border_sign(const linear_system *s, long i) {
    const elimination_plan *e = s->elimination;
    return i < e->added.count && e->added.members[i] >= s->n ? -1.0 : 1.0;
}


/* Whether the border's rows are its columns, but for the multipliers' signs. */
static SHARED int is_border_mirrored(model *m, const linear_system *s) {
    elimination_plan *e = s->elimination;
    const long k = e->rest.count, count = e->down.columns;
    double *probe = zeroed(m, &e->probes, k + 2 * count, sizeof(double)), *by_row = probe + k, *by_column = by_row + count;
    PLAIN_LOOP(long i = 0; i < k; i++) probe[i] = probe_entry(i);
    add_image(by_row, 1.0, e->across, probe);
    add_image(by_column, 1.0, flipped(e->down), probe);
    PLAIN_LOOP(long i = 0; i < count; i++) by_row[i] *= border_sign(s, i);
    return are_alike(by_row, by_column, count);
}


static SHARED void form_border(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    select_marked(m, &e->added, e->marks, 1, s->size);
    select_marked(m, &e->removed, e->marks, 2, s->size);
    const long k = e->rest.count, added = e->added.count, count = added + e->removed.count;
    e->across = by_rows(zeroed(m, &e->borders, count * (2 * k + count), sizeof(double)), count, k);
    e->down = by_rows(e->across.at + count * k, k, count);
    e->schur = by_rows(e->down.at + count * k, count, count);
    gather_entries(s, e->across, &e->added, &e->rest);
    gather_entries(s, e->down, &e->rest, &e->added);
    for (long i = added; i < count; i++) {
        const long place = e->rest.before[e->removed.members[i - added]];
        *panel_at(e->across, i, place) = *panel_at(e->down, place, i) = 1.0;
    }
    const int is_mirrored = s->dense.is_cholesky && is_border_mirrored(m, s);
    begin_solve(m, &s->dense, e->down);
    if (is_mirrored) {
        add_gram(m, e->schur, -1.0, flipped(e->down));
        for (long i = 0; i < count; i++) combine(panel_at(e->schur, i, 0), border_sign(s, i), panel_at(e->schur, i, 0), 0.0, count);
        e->across = flipped(e->down);
    } else {
        if (s->dense.is_cholesky) begin_solve(m, &s->dense, flipped(e->across));
        add_product(m, e->schur, -1.0, e->across, e->down);
    }
    gather_entries(s, e->schur, &e->added, &e->added);
    e->has_border = 1;
}


static inline int is_idle(const elimination_plan *e, long i) {
    return i < e->added.count && !(e->marks[e->added.members[i]] & 1);
}


/* An unknown of the border that is no longer free has a row and a column of the identity. */
static SHARED void factor_corner(model *m, linear_system *s, int may_be_definite) {
    elimination_plan *e = s->elimination;
    const long added = e->added.count, count = e->schur.rows;
    start_dense(m, &e->corner, count);
    double *is_live = e->work, *weights = e->corner.weights;
    PLAIN_LOOP(long i = 0; i < count; i++) is_live[i] = !is_idle(e, i);
    for (long i = 0; i < count; i++) {
        double *row = panel_at(e->corner.factors, i, 0);
        multiply_entries(row, panel_at(e->schur, i, 0), is_live, count);
        if (!is_live[i]) memset(row, 0, (size_t)count * sizeof(double));
        row[i] += !is_live[i] ? 1.0 : i < added ? s->shifts[e->added.members[i]] : 0.0;
        const long j = i < added ? e->added.members[i] : e->removed.members[i - added];
        weights[i] = i < added ? 1.0 / larger(sqrt(fabs(row[i])), s->roots[j]) : 1.0 / s->dense.weights[e->rest.before[j]];
    }
    const int is_symmetric = may_be_definite && !e->removed.count && probes_symmetric(m, e, (panel){0}, e->schur);
    if (!factor_dense(m, &e->corner, is_symmetric)) factor_corner(m, s, 0);
    s->name = s->dense.is_cholesky ? "dense Cholesky with a border" : "dense LU with a border";
}


/* False if that would be more than half the work of starting again. */
static SHARED int border_old_factors(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    if (!e->is_reusable || e->extent != s->size) return 0;
    if (!mark_changes(s)) {
        long changes[2] = {0, 0}; /* those that would otherwise go first cost as much either way */
        PLAIN_LOOP(long i = 0; i < s->size; i++) changes[(int)e->goes_first[i]] += (e->marks[i] + 1) / 2;
        if (changes[0] > e->rest.count / 6 || changes[1] > e->rest.count) return 0;
        form_border(m, s);
    }
    factor_corner(m, s, 1);
    return 1;
}


/* Coupled unknowns with nothing on their diagonal are steady: an interior-point method will not change them. If they
   are the greater part, they are factored once, with all the others as a border. */
static SHARED int border_steady_factors(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    long steady = 0, others = 0;
    if (e->shuns_steady || e->extent != s->size) return 0;
    for (long i = 0; i < s->size; i++) {
        const int is_steady = is_free_in(s, i) && i < s->n && !e->goes_first[i] && s->diagonal[i] == 0;
        e->marks[i] = is_steady ? 2 : 0;
        steady += is_steady, others += is_free_in(s, i) && !is_steady;
    }
    if (steady < 64 || !others || others > steady) return 0;
    factor_schur(m, s, 1);
    keep_factors(s);
    if ((e->shuns_steady = !e->is_reusable)) return 0;
    mark_changes(s);
    form_border(m, s);
    factor_corner(m, s, 1);
    return 1;
}


static void invert_bordered(model *m, linear_system *s, double *x) {
    elimination_plan *e = s->elimination;
    const long count = e->schur.rows, is_mirrored = e->across.at == e->down.at;
    double *rest = e->work, *last = rest + e->rest.count;
    pick_entries(rest, x, &e->rest, s->size);
    begin_solve(m, &s->dense, by_rows(rest, e->rest.count, 1));
    add_image(memset(last, 0, (size_t)count * sizeof(double)), -1.0, e->across, rest);
    for (long i = 0; i < count; i++) {
        if (is_mirrored) last[i] *= border_sign(s, i);
        if (i < e->added.count) last[i] = is_idle(e, i) ? 0.0 : last[i] + x[e->added.members[i]];
    }
    begin_solve(m, &e->corner, by_rows(last, count, 1));
    finish_solve(&e->corner, last);
    add_image(rest, -1.0, e->down, last);
    finish_solve(&s->dense, rest);
    place_entries(x, rest, &e->rest, s->size);
    PLAIN_LOOP(long i = 0; i < e->removed.count; i++) x[e->removed.members[i]] = 0.0;
    PLAIN_LOOP(long i = 0; i < e->added.count; i++)
        if (!is_idle(e, i)) x[e->added.members[i]] = last[i];
}
