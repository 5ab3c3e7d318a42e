/* Sparse matrices, by a left-looking supernodal factorisation (Ng and Peyton) of the symmetrised pattern, without
   exchanges. The matrix is L inverse(D) U, where D is the diagonal of both. If some scaling of the rows makes it
   symmetric, U is the transpose of L, and is all that is stored. */


/* Consecutive pivots whose rows of U, and columns of L, share a pattern. Each of the two is `width` lines of `length`
   entries from `offset` on, at the places from `pattern` on. The first places are the pivots' own. */
typedef struct {
    int first, width, length;
    int cursor, next, waiting; /* while factoring: its next place to update, and the lists by the supernode of that */
    long pattern, offset;
} supernode;


typedef struct {
    triplet *entries;
    long entry_count, stored, *homes; /* twice an entry's offset in the factors, and 1 more if it is in L */
    int count, node_count, longest, is_analysed, is_located, is_symmetric;
    int *order, *places, *owners, *positions, *patterns;
    supernode *nodes;
    double *upper, *lower, *signs, *inverses, *work, cost;
    graph adjacency;
    stock listed[2], indices, scratch, node_list, pattern_list, home_list, factors, vectors, scales;
} supernodal_plan;


/* The elimination tree of Liu, for the nodes in this order. */
static SHARED void find_parents(const graph *g, const int *order, int *places, int *parents, int *ancestors) {
    PLAIN_LOOP(int k = 0; k < g->count; k++) places[order[k]] = k;
    for (int k = 0; k < g->count; k++) {
        parents[k] = ancestors[k] = -1;
        for (const int *j = g->lists + g->starts[order[k]], *end = j + g->degrees[order[k]]; j < end; j++)
            for (int i = places[*j], above; i >= 0 && i < k; i = above) {
                above = ancestors[i];
                ancestors[i] = k;
                if (above < 0) parents[i] = k;
            }
    }
}


/* The same order of elimination, with each subtree kept together. */
static SHARED void postorder(int count, const int *parents, int *order, int *sizes, int *ends) {
    int roots_end = count;
    PLAIN_LOOP(int k = 0; k < count; k++) sizes[k] = 1;
    PLAIN_LOOP(int k = 0; k < count; k++)
        if (parents[k] >= 0) sizes[parents[k]] += sizes[k];
    for (int k = count - 1; k >= 0; k--) {
        int *end = parents[k] < 0 ? &roots_end : ends + parents[k];
        ends[k] = *end - 1;
        *end -= sizes[k];
        sizes[k] = ends[k];
    }
    PLAIN_LOOP(int k = 0; k < count; k++) ends[sizes[k]] = order[k];
    memcpy(order, ends, (size_t)count * sizeof(int));
}


/* Joins each pivot to the supernode of the child before it, if that stores few zeros. */
static SHARED void form_supernodes(model *m, supernodal_plan *p, const int *parents, const int *lengths) {
    supernode *node = p->nodes = emptied(m, &p->node_list, p->count, sizeof(supernode));
    double zeros = 0.0;
    for (int k = 0; k < p->count; k++) {
        const int is_parent = k && parents[k - 1] == k;
        const double width = is_parent ? node->width : 0, added = is_parent ? width * (lengths[k] + 1 - lengths[k - 1]) : 0;
        if (is_parent && (added == 0 || zeros + added <= 8 + 0.1 * width * (width / 2 + lengths[k]))) zeros += added;
        else *(node += k > 0) = (supernode){.first = k}, zeros = 0.0;
        node->length = node->width++ + lengths[k];
        p->owners[k] = (int)(node - p->nodes);
    }
    p->node_count = (int)(node - p->nodes) + 1;
}


/* Finds the order, the supernodes and the cost. A row of L is the union of paths up the tree from its entries. */
static SHARED void analyse_pattern(model *m, supernodal_plan *p) {
    const int count = p->count;
    graph *g = &p->adjacency;
    p->order = emptied(m, &p->indices, 4L * count, sizeof(int));
    p->places = p->order + count, p->owners = p->places + count, p->positions = p->owners + count;
    build_graph(m, g, p->entries, p->entry_count, count, 1);
    order_by_degree(m, g, &p->scratch, p->order);
    build_graph(m, g, p->entries, p->entry_count, count, 0);
    int *parents = emptied(m, &p->scratch, 3L * count, sizeof(int)), *lengths = parents + count, *visits = lengths + count;
    find_parents(g, p->order, p->places, parents, visits);
    postorder(count, parents, p->order, lengths, visits);
    find_parents(g, p->order, p->places, parents, visits);
    for (int k = 0; k < count; k++) {
        lengths[k] = 1, visits[k] = k;
        for (const int *j = g->lists + g->starts[p->order[k]], *end = j + g->degrees[p->order[k]]; j < end; j++)
            for (int i = p->places[*j]; i < k && visits[i] != k; i = parents[i]) visits[i] = k, lengths[i]++;
    }
    form_supernodes(m, p, parents, lengths);
    long total = p->stored = p->longest = 0;
    for (supernode *node = p->nodes; node < p->nodes + p->node_count; node++) {
        node->pattern = total, node->offset = p->stored;
        total += node->length, p->stored += (long)node->width * node->length;
        if (node->length > p->longest) p->longest = node->length;
    }
    p->patterns = emptied(m, &p->pattern_list, total, sizeof(int));
    p->cost = 0.0;
    for (int k = 0; k < count; k++) {
        supernode *node = p->nodes + p->owners[k];
        p->patterns[node->pattern + node->cursor++] = visits[p->owners[k]] = k;
        for (const int *j = g->lists + g->starts[p->order[k]], *end = j + g->degrees[p->order[k]]; j < end; j++)
            for (int i = p->places[*j]; i < k && visits[p->owners[i]] != k; i = parents[node->first + node->width - 1]) {
                node = p->nodes + p->owners[i];
                p->patterns[node->pattern + node->cursor++] = visits[p->owners[i]] = k;
            }
        p->cost += lengths[k] * (100.0 + lengths[k]); /* each entry is also cleared, gathered and scattered */
    }
    p->is_analysed = 1;
}


/* Finds each entry's place in the factors. False if one has none. */
static SHARED int locate_entries(model *m, supernodal_plan *p) {
    p->homes = emptied(m, &p->home_list, p->entry_count, sizeof(long));
    for (long k = 0; k < p->entry_count; k++) {
        const int i = p->places[p->entries[k].row], j = p->places[p->entries[k].column];
        const int pivot = i < j ? i : j, other = i + j - pivot;
        const supernode *node = p->nodes + p->owners[pivot];
        const int *pattern = p->patterns + node->pattern;
        long low = 0;
        for (long span = node->length; span > 1; span -= span / 2) low += pattern[low + span / 2] <= other ? span / 2 : 0;
        if (pattern[low] != other) return 0;
        p->homes[k] = 2 * (node->offset + (long)(pivot - node->first) * node->length + low) + (i > j);
    }
    return 1;
}


/* Looks for a scaling of the rows that makes the matrix symmetric: -1 for multipliers, and for a lift the ratio of its
   column to its row. Without one, the signs are all 1. */
static SHARED void find_symmetry(model *m, const linear_system *s, supernodal_plan *p) {
    const long count = p->count;
    const triplet *end = p->entries + p->entry_count;
    double *signs = p->signs = emptied(m, &p->scales, count, sizeof(double));
    double *probe = zeroed(m, &p->scratch, 3 * count, sizeof(double)), *gaps = probe + count, *sizes = gaps + count;
    PLAIN_LOOP(long i = 0; i < count; i++) signs[i] = i < s->n ? 1.0 : -1.0, probe[i] = 2.0 + probe_entry(i);
    for (const triplet *t = p->entries; count > s->size && t < end; t++) {
        if (t->row < s->size && t->column >= s->size) gaps[t->column] += signs[t->row] * t->weight * probe[t->row];
        if (t->row >= s->size && t->column < s->size) sizes[t->row] += t->weight * probe[t->column];
    }
    PLAIN_LOOP(long i = s->size; i < count; i++) signs[i] = gaps[i] != 0 && sizes[i] != 0 ? gaps[i] / sizes[i] : 1.0;
    memset(gaps, 0, 2 * (size_t)count * sizeof(double));
    for (const triplet *t = p->entries; t < end; t++) {
        const double weight = t->row == t->column ? 0.0 : signs[t->row] * t->weight;
        gaps[t->row] += weight * probe[t->column], gaps[t->column] -= weight * probe[t->row], sizes[t->row] += fabs(weight);
    }
    p->is_symmetric = 1;
    PLAIN_LOOP(long i = 0; i < count; i++) p->is_symmetric &= fabs(gaps[i]) <= 1e-11 * sizes[i];
    PLAIN_LOOP(long i = 0; i < count && !p->is_symmetric; i++) signs[i] = 1.0;
}


/* That an update takes at a time; more would compute much of the triangle that is not needed. */
static inline long most_lines(void) {
    return 48;
}


/* Subtracts from lines top..bottom of a supernode what its pivots first..top give to them. With a target, they are
   the places top..bottom of the whole supernode, and the target's lines take the result. */
static KERNEL void update_lines(model *m, supernodal_plan *p, const supernode *node, long first, long top, long bottom,
        const supernode *target) {
    const long length = node->length, depth = (target ? node->width : top) - first, start = node->offset + first * length;
    const int *pattern = p->patterns + node->pattern, *positions = p->positions;
    const double *inverses = p->inverses + node->first + first;
    for (int side = 0; side < 2 - p->is_symmetric; side++) {
        double *factors = side ? p->lower : p->upper;
        const double *own = factors + start, *other = (side ? p->upper : p->lower) + start;
        if (target && depth * (bottom - top) <= 4) { /* too little for a product to pay */
            for (long k = 0; k < depth; k++)
                for (long i = top; i < bottom; i++) {
                    double *line = factors + target->offset + (long)(pattern[i] - target->first) * target->length;
                    const double ratio = other[k * length + i] * inverses[k];
                    PLAIN_LOOP(long j = i; j < length; j++) line[positions[pattern[j]]] -= ratio * own[k * length + j];
                }
            continue;
        }
        for (long i = top; i < bottom; i += most_lines()) {
            const long lines = lesser(most_lines(), bottom - i), span = length - i;
            const panel ratios = by_rows(p->work, depth, lines);
            const panel sums = target ? by_rows(p->work + depth * lines, lines, span)
                                      : (panel){factors + node->offset + i * length + i, lines, span, length, 1};
            for (long k = 0; k < depth; k++)
                PLAIN_LOOP(long l = 0; l < lines; l++) ratios.at[k * lines + l] = other[k * length + i + l] * inverses[k];
            if (target) memset(sums.at, 0, (size_t)(lines * span) * sizeof(double));
            add_product(m, sums, -1.0, flipped(ratios), (panel){(double *)own + i, depth, span, length, 1});
            if (!target) continue;
            int *relative = (int *)p->scratch.at;
            PLAIN_LOOP(long j = 0; j < span; j++) relative[j] = positions[pattern[i + j]];
            for (long l = 0; l < lines; l++) {
                double *line = factors + target->offset + (long)relative[l] * target->length;
                PLAIN_LOOP(long j = l; j < span; j++) line[relative[j]] += sums.at[l * span + j];
            }
        }
    }
}


/* Eliminates pivots first..end of a supernode. One that rounding error has all but cancelled is replaced. */
static KERNEL void factor_lines(model *m, const linear_system *s, supernodal_plan *p, const supernode *node, long first, long end) {
    const long length = node->length, middle = first + halfway(end - first);
    if (end - first > 8) {
        factor_lines(m, s, p, node, first, middle);
        update_lines(m, p, node, first, middle, end, NULL);
        factor_lines(m, s, p, node, middle, end);
        return;
    }
    for (long k = first; k < end; k++) {
        double *upper = p->upper + node->offset + k * length, *lower = p->lower + node->offset + k * length;
        const long i = p->order[node->first + k];
        const double least = p->signs[i] * (i < s->size ? 1e-13 * s->stiffness[i] : -1e-13);
        const double pivot = fabs(upper[k]) < fabs(least) ? 1e5 * least : upper[k]; /* the floor of static_pivot */
        const double inverse = p->inverses[node->first + k] = is_free_in(s, i) ? 1.0 / pivot : 0.0;
        for (long l = k + 1; l < end; l++) {
            add_scaled(upper + (l - k) * length + l, -inverse * lower[l], upper + l, length - l);
            if (!p->is_symmetric) add_scaled(lower + (l - k) * length + l, -inverse * upper[l], lower + l, length - l);
        }
    }
}


/* Lists a supernode with the next one that it updates. */
static inline void await_target(supernodal_plan *p, supernode *node, int cursor) {
    if ((node->cursor = cursor) == node->length) return;
    supernode *target = p->nodes + p->owners[p->patterns[node->pattern + cursor]];
    node->next = target->waiting;
    target->waiting = (int)(node - p->nodes);
}


/* An unknown that is not free has 0 for its inverted pivot, which takes it out of all the rest. */
static SHARED void factor_supernodes(model *m, linear_system *s) {
    supernodal_plan *p = s->supernodal;
    if (!p->is_located && !(p->is_analysed && locate_entries(m, p))) {
        analyse_pattern(m, p);
        locate_entries(m, p);
    }
    p->is_located = 1;
    s->factor_cost = p->cost;
    if (!can_factor(s)) return;
    if (!p->signs) find_symmetry(m, s, p);
    p->upper = zeroed(m, &p->factors, p->stored * (2 - p->is_symmetric), sizeof(double));
    p->lower = p->upper + (p->is_symmetric ? 0 : p->stored);
    p->inverses = emptied(m, &p->vectors, 2L * p->count + 2 * most_lines() * p->longest, sizeof(double));
    p->work = p->inverses + p->count;
    emptied(m, &p->scratch, p->longest, sizeof(int));
    for (long k = 0; k < p->entry_count; k++) {
        const triplet t = p->entries[k];
        const long is_lower = p->homes[k] % 2;
        if (!(is_lower && p->is_symmetric)) (is_lower ? p->lower : p->upper)[p->homes[k] / 2] += p->signs[t.row] * t.weight;
    }
    PLAIN_LOOP(int k = 0; k < p->node_count; k++) p->nodes[k].waiting = -1;
    for (supernode *node = p->nodes; node < p->nodes + p->node_count; node++) {
        for (long k = 0; k < node->width; k++) {
            double *pivot = p->upper + node->offset + k * (node->length + 1), sign = p->signs[p->order[node->first + k]];
            *pivot = sign * static_pivot(s, p->order[node->first + k], *pivot / sign);
        }
        PLAIN_LOOP(int j = 0; j < node->length && node->waiting >= 0; j++) p->positions[p->patterns[node->pattern + j]] = j;
        while (node->waiting >= 0) {
            supernode *source = p->nodes + node->waiting;
            int bottom = source->cursor;
            while (bottom < source->length && p->patterns[source->pattern + bottom] < node->first + node->width) bottom++;
            update_lines(m, p, source, 0, source->cursor, bottom, node);
            node->waiting = source->next;
            await_target(p, source, bottom);
        }
        factor_lines(m, s, p, node, 0, node->width);
        await_target(p, node, node->width);
    }
    s->name = p->is_symmetric ? "sparse LDL'" : "sparse LU";
}


/* A wide supernode gathers its entries of y into `part`, and reads four of its lines at a time. */
static inline void substitute_forward(const supernodal_plan *p, const supernode *node, double *y, double *part) {
    const long width = node->width, length = node->length;
    const int *pattern = p->patterns + node->pattern;
    double *lines = p->lower + node->offset, *inverses = p->inverses + node->first;
    if (width < 4) {
        for (long k = 0; k < width; k++) {
            const double ratio = y[node->first + k] * inverses[k];
            PLAIN_LOOP(long j = k + 1; j < length; j++) y[pattern[j]] -= ratio * lines[k * length + j];
        }
        return;
    }
    PLAIN_LOOP(long j = 0; j < length; j++) part[j] = y[pattern[j]];
    for (long top = 0; top < width; top += 4) {
        const long end = lesser(top + 4, width);
        double ratios[4];
        for (long k = top; k < end; k++) {
            ratios[k - top] = part[k] * inverses[k];
            PLAIN_LOOP(long j = k + 1; j < end; j++) part[j] -= ratios[k - top] * lines[k * length + j];
        }
        add_image(part + end, -1.0, flipped(subpanel(by_rows(lines, width, length), top, end, end - top, length - end)), ratios);
    }
    PLAIN_LOOP(long j = 0; j < length; j++) y[pattern[j]] = part[j];
}


static inline void substitute_back(const supernodal_plan *p, const supernode *node, double *y, double *part) {
    const long width = node->width, length = node->length;
    const int *pattern = p->patterns + node->pattern;
    double *lines = p->upper + node->offset, *inverses = p->inverses + node->first;
    if (width < 4) {
        for (long k = width - 1; k >= 0; k--) {
            double rest = y[node->first + k];
            PLAIN_LOOP(long j = length - 1; j > k; j--) rest -= lines[k * length + j] * y[pattern[j]];
            y[node->first + k] = rest * inverses[k];
        }
        return;
    }
    PLAIN_LOOP(long j = 0; j < length; j++) part[j] = y[pattern[j]];
    for (long end = width; end > 0; end -= 4) {
        const long top = end - lesser(end, 4);
        add_image(part + top, -1.0, subpanel(by_rows(lines, width, length), top, end, end - top, length - end), part + end);
        for (long k = end - 1; k >= top; k--) {
            PLAIN_LOOP(long j = end - 1; j > k; j--) part[k] -= lines[k * length + j] * part[j];
            y[node->first + k] = part[k] *= inverses[k];
        }
    }
}


static KERNEL void invert_supernodes(model *m, linear_system *s, double *x) {
    const supernodal_plan *p = s->supernodal;
    double *y = p->work;
    (void)m;
    PLAIN_LOOP(int k = 0; k < p->count; k++) y[k] = p->order[k] < s->size ? p->signs[p->order[k]] * x[p->order[k]] : 0.0;
    for (int k = 0; k < p->node_count; k++) substitute_forward(p, p->nodes + k, y, y + p->count);
    for (int k = p->node_count - 1; k >= 0; k--) substitute_back(p, p->nodes + k, y, y + p->count);
    PLAIN_LOOP(int k = 0; k < p->count; k++)
        if (p->order[k] < s->size) x[p->order[k]] = y[k];
}


/* Lists the entries that are not 0, and tells whether they lie where the last ones did. */
static SHARED int list_entries(model *m, const linear_system *s, supernodal_plan *p) {
    const triplet *old = p->entries;
    stock *list = p->listed + (old && (const char *)old == p->listed[0].at);
    long count = 0, most = 0;
    PLAIN_LOOP(long i = 0; i < s->family_count; i++) most += ((const family *)s->families.at)[i].count;
    triplet *entries = p->entries = emptied(m, list, most, sizeof(triplet));
    for (long i = 0; i < s->family_count; i++) {
        const family *f = (const family *)s->families.at + i;
        for (long k = 0; f->kind != 'b' && k < f->count; k++) count += (entries[count] = loose_entry(s, f, k)).weight != 0;
        for (long k = 0; f->kind == 'b' && k < f->block.rows; k++)
            for (long j = 0; j < f->block.columns; j++) {
                entries[count] = (triplet){(int)(f->row + k), (int)(f->column + j), f->factor * *panel_at(f->block, k, j)};
                count += entries[count].weight != 0;
            }
    }
    int is_same = old && count == p->entry_count;
    PLAIN_LOOP(long k = 0; k < count && is_same; k++) is_same = old[k].row == entries[k].row && old[k].column == entries[k].column;
    p->entry_count = count;
    return is_same;
}


/* The analysis waits for the first factorisation, as a Krylov method may make it needless. */
static SHARED void plan_supernodes(model *m, linear_system *s) {
    if (!s->supernodal) s->supernodal = memset(reserve(m, sizeof(supernodal_plan)), 0, sizeof(supernodal_plan));
    supernodal_plan *p = s->supernodal;
    const int is_same = list_entries(m, s, p) && p->count == s->extent;
    p->is_analysed &= p->count == s->extent;
    p->is_located &= is_same;
    p->count = (int)s->extent;
    p->signs = NULL;
    if (!is_same && !p->is_analysed && p->count > 1000) { /* a smaller one is cheap, however it fills in */
        build_graph(m, &p->adjacency, p->entries, p->entry_count, p->count, 1);
        p->cost = 8.0 * pow(separator_size(m, &p->adjacency, &p->scratch), 3.0); /* as timed on grids */
    }
    s->factor = factor_supernodes, s->invert = invert_supernodes, s->factor_cost = p->cost;
}
