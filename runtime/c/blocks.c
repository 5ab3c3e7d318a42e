/* Chooses how to factor a matrix with dense blocks. */


static void factor_blocks(model *m, linear_system *s) {
    elimination_plan *e = s->elimination;
    s->invert = invert_bordered;
    if (border_old_factors(m, s) || border_steady_factors(m, s)) return;
    PLAIN_LOOP(long i = 0; i < e->extent; i++) e->marks[i] = !is_free_in(s, i) ? 0 : e->goes_first[i] ? 1 : 2;
    factor_schur(m, s, 1);
    keep_factors(s);
    s->invert = invert_schur;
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
        if (f->kind != 'b') continue;
        cuts[f->row] = cuts[f->row + f->block.rows] = cuts[f->column] = cuts[f->column + f->block.columns] = UNTRIED;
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
        PLAIN_LOOP(long j = i % (1 + a.columns / 17); j < a.columns; j += 1 + a.columns / 17)
            seen++, found += *panel_at(a, i, j) != 0;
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
    s->factor = factor_blocks, s->factor_cost = cost;
    note_changes(m, s);
}
