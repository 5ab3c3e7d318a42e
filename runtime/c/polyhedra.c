/* The nearest point of a polyhedron. The methods are those of polyhedra.py and simplices.py. */


static void no_multipliers(model *m, long count, slot *s, array *result) {
    *result = vector(m, s, count);
    memset(result->at, 0, (size_t)count * sizeof(double));
}


static int by_first(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}


/* The t at which the dual stops rising along clip(trial - t*push): its slope is piecewise linear in t. */
static double dual_step(const double *trial, const double *push, const double *low, const double *high, long n,
                        double slope, double longest, double *events) {
    long count = 0;
    double time = 0.0, curvature = 0.0, left = slope, flat = 1e-14 * dot(push, push, n);
    for (long i = 0; i < n; i++) {
        if (push[i] == 0) continue;
        double a = (trial[i] - low[i]) / push[i], b = (trial[i] - high[i]) / push[i];
        for (int leaving = 0; leaving < 2; leaving++) {
            double when = leaving ? larger(a, b) : smaller(a, b), change = (leaving ? -push[i] : push[i]) * push[i];
            if (when <= 0) curvature += change;
            else if (when < longest) {
                events[2 * count] = when;
                events[2 * count++ + 1] = change;
            }
        }
    }
    qsort(events, (size_t)count, 2 * sizeof(double), by_first);
    for (long e = 0; e < count && left - curvature * (events[2 * e] - time) > 0; e++) {
        left -= curvature * (events[2 * e] - time);
        time = events[2 * e];
        curvature += events[2 * e + 1];
    }
    return curvature > flat ? smaller(longest, time + left / curvature) : left <= 1e-12 * slope ? time : longest;
}


static inline void is_first_use(model *m, array mark, int *result) {
    (void)m;
    *result = mark.at[0] == 0;
    mark.at[0] = 1.0;
}


/* Newton's step along a line, if no entry meets or leaves a bound on the way; otherwise by sorting. */
static double line_step(const double *trial, const double *push, const double *low, const double *high, long n,
                        double slope, double longest, double *events) {
    double curvature = 0.0;
    if (!(slope > 0)) return 0.0;
    for (long k = 0; k < n; k++) curvature += low[k] <= trial[k] && trial[k] <= high[k] ? push[k] * push[k] : 0.0;
    const double step = smaller(slope / curvature, longest);
    int is_smooth = curvature > 0;
    for (long k = 0; is_smooth && k < n; k++) {
        const double ahead = trial[k] - step * push[k], nearest = clip(trial[k], low[k], high[k]);
        is_smooth = clip(ahead, low[k], high[k]) == (nearest == trial[k] ? ahead : nearest);
    }
    return is_smooth ? step : dual_step(trial, push, low, high, n, slope, longest, events);
}


static double searched(model *m, const polyhedron *p, const double *direction, double longest) {
    for (long i = 0; i < p->count; i++) p->rounding[i] = fabs(direction[i]);
    p->apply(m, p, direction, 1, 0, p->push);
    p->apply(m, p, p->rounding, 1, 1, p->sizes);
    for (long k = 0; k < p->n; k++)
        if (fabs(p->push[k]) <= 64 * DBL_EPSILON * p->sizes[k]) p->push[k] = 0.0;
    return line_step(p->trial, p->push, p->low, p->high, p->n, dot(direction, p->excess, p->count), longest, p->events);
}


/* A column that is a little beyond its bound takes some part in the step, which then spans a whole network. */
static void soften(const polyhedron *p) {
    double width = 0.0;
    for (long i = 0; i < p->count; i++) width = larger(width, p->is_free[i] * fabs(p->excess[i]) / p->lengths[i]);
    for (long k = 0; k < p->n; k++) {
        const double share = width / (width + fabs(p->trial[k] - p->nearest[k]));
        p->mobility[k] = share * share > DBL_EPSILON ? share * share : 0.0;
    }
}


/* Newton's step for the multipliers: along the chord to its end, cut off at zero, or else up to the first one at 0. */
static int ascend(model *m, polyhedron *p) {
    double *dual = p->dual, *direction = p->direction, room = INFINITY, step;
    long stuck, blocked = 0;
    PLAIN_LOOP(long i = 0; i < p->count; i++) p->dampings[i] = p->damping;
    do {
        if (p->solve(m, p)) return UNSOLVED;
        stuck = 0;
        for (long i = p->equalities; i < p->count; i++)
            if (dual[i] == 0 && direction[i] < 0) p->is_free[i] = 0, stuck++;
    } while (stuck);
    for (long i = 0; i < p->count; i++) {
        const double own = i >= p->equalities && direction[i] < 0 ? dual[i] / -direction[i] : INFINITY;
        p->chord[i] = own < 1 ? -dual[i] : direction[i];
        room = smaller(room, own);
        blocked += own < 1;
    }
    if (blocked > 1 && (step = searched(m, p, p->chord, 1.0)) >= 0.1) {
        add_scaled(dual, step, p->chord, p->count);
        return 0;
    }
    step = searched(m, p, direction, room);
    p->damping = clip(p->damping * (step < 0.1 ? 1e3 : 1e-3), 1e-13, 1e-3);
    for (long i = 0; i < p->count; i++) {
        const int is_blocked = i >= p->equalities && direction[i] < 0 && dual[i] / -direction[i] <= step;
        dual[i] = is_blocked ? 0.0 : dual[i] + step * direction[i];
    }
    return 0;
}


/* Whether the rows share no column. Then each column has its entry in `slopes`, and its row from 1 in `owners`. */
static int are_separate(model *m, const polyhedron *p) {
    double *const sums[3] = {p->slopes, p->owners, p->push};
    for (int j = 0; j < 3; j++) {
        for (long i = 0; i < p->count; i++) p->chord[i] = j == 0 ? 1.0 : j == 1 ? (double)(i + 1) : sqrt((double)(i + 1));
        p->apply(m, p, p->chord, 1, 0, sums[j]);
    }
    for (long k = 0; k < p->n; k++) {
        p->owners[k] = p->slopes[k] != 0 ? clip(rint(p->owners[k] / p->slopes[k]), 1.0, (double)p->count) : 1.0;
        if (!(fabs(p->push[k] - sqrt(p->owners[k]) * p->slopes[k]) <= 1e-12 * fabs(p->push[k]))) return 0;
    }
    return 1;
}


/* Each multiplier alone, after the columns are grouped by their rows. */
static void step_separately(model *m, const polyhedron *p) {
    const long n = p->n;
    double *trial = vector(m, &m->gram_work, 4 * n).at, *push = trial + n, *low = push + n, *high = low + n, *next = p->chord;
    memset(next, 0, (size_t)p->count * sizeof(double));
    for (long k = 0; k < n; k++) next[(long)p->owners[k] - 1]++;
    for (long i = 1; i < p->count; i++) next[i] += next[i - 1];
    for (long k = n - 1; k >= 0; k--) {
        const long row = (long)p->owners[k] - 1, j = (long)--next[row];
        trial[j] = p->trial[k], low[j] = p->low[k], high[j] = p->high[k];
        push[j] = p->excess[row] < 0 ? -p->slopes[k] : p->slopes[k];
    }
    for (long i = 0; i < p->count; i++) {
        const long j = (long)next[i], length = (i + 1 < p->count ? (long)next[i + 1] : n) - j;
        const double height = p->is_free[i] * fabs(p->excess[i]);
        const double longest = i >= p->equalities && p->excess[i] < 0 ? p->dual[i] : INFINITY;
        p->dual[i] += copysign(line_step(trial + j, push + j, low + j, high + j, length, height, longest, p->events), p->excess[i]);
    }
}


/* The excess of each row at `nearest`, and the sum of the sizes of its terms. */
static void measure_rows(model *m, const polyhedron *p) {
    p->apply(m, p, p->nearest, 0, 0, p->excess);
    add_scaled(p->excess, -1.0, p->limits, p->count);
    for (long k = 0; k < p->n; k++) p->sizes[k] += fabs(p->nearest[k]);
    p->apply(m, p, p->sizes, 0, 1, p->rounding);
}


static int is_in_polyhedron(model *m, const polyhedron *p) {
    for (long k = 0; k < p->n; k++) {
        if (!(p->low[k] <= p->nearest[k] && p->nearest[k] <= p->high[k])) return 0;
        p->sizes[k] = 0.0;
    }
    measure_rows(m, p);
    for (long i = 0; i < p->count; i++)
        if (!((i < p->equalities ? fabs(p->excess[i]) : p->excess[i]) <= 2 * DBL_EPSILON * p->rounding[i])) return 0;
    return 1;
}


/* The point for these multipliers, and whether each free row holds to its rounding error. */
static int has_settled(model *m, const polyhedron *p, long attempt, int are_coupled) {
    double shared = 0.0; /* dependent rows disagree by the rounding of the largest, and each gets a share of that */
    for (long i = 0; i < p->count; i++) p->rounding[i] = fabs(p->dual[i]);
    p->apply(m, p, p->dual, 1, 0, p->trial);
    p->apply(m, p, p->rounding, 1, 1, p->sizes);
    for (long k = 0; k < p->n; k++) {
        p->trial[k] = p->point[k] - p->trial[k];
        p->nearest[k] = clip(p->trial[k], p->low[k], p->high[k]);
        p->mobility[k] = p->nearest[k] == p->trial[k];
        p->sizes[k] = p->mobility[k] * (p->sizes[k] + fabs(p->point[k]));
    }
    measure_rows(m, p);
    for (long i = 0; i < p->count; i++) {
        p->is_free[i] = i < p->equalities || p->dual[i] > 0 || p->excess[i] > 0;
        if (attempt > 2 && are_coupled) shared = larger(shared, p->is_free[i] * p->rounding[i] / p->lengths[i] / (double)p->count);
    }
    for (long i = 0; i < p->count; i++) {
        const double allowed = (double)(2 + 4 * attempt) * DBL_EPSILON * (p->rounding[i] + shared * p->lengths[i]);
        if (p->is_free[i] && !(fabs(p->excess[i]) <= allowed)) return 0;
    }
    return 1;
}


/* Huge multipliers have a rounding error that hides any excess. */
static int is_accurate(model *m, const polyhedron *p) {
    for (long k = 0; k < p->n; k++) p->sizes[k] = fabs(p->point[k]);
    measure_rows(m, p);
    for (long i = 0; i < p->count; i++)
        if (p->is_free[i] && fabs(p->excess[i]) > 1e-9 * (p->lengths[i] + p->rounding[i])) return 0;
    return 1;
}


/* Newton's method on the dual, with an exact line search. False if it is lost. */
static SHARED int has_climbed(model *m, polyhedron *p, int is_separate, long most_steps) {
    p->damping = 1e-13;
    for (long attempt = 0; attempt < most_steps && all_finite(p->dual, p->count); attempt++) {
        if (has_settled(m, p, attempt, !is_separate)) return is_accurate(m, p);
        if (!is_separate && attempt >= 5) soften(p);
        if (is_separate) step_separately(m, p);
        else if (ascend(m, p)) break;
    }
    return 0;
}


/* The multipliers are the warm start, and are updated. If the ascent is slow, the central path gives a better start. */
static int ascend_dual(model *m, polyhedron p, array point, array low, array high, array limits, array multipliers,
                       slot *s, array *result) {
    const long n = p.n = point.n[2], count = p.count = limits.n[2], patient_steps = 30, most_steps = 100;
    p.point = point.at, p.low = low.at, p.high = high.at, p.limits = limits.at, p.dual = multipliers.at;
    p.trial = vector(m, &m->polyhedron_work, 10 * n + 7 * count).at, p.mobility = p.trial + n, p.push = p.mobility + n;
    p.sizes = p.push + n, p.slopes = p.sizes + n, p.owners = p.slopes + n, p.events = p.owners + n;
    p.lengths = p.events + 4 * n, p.excess = p.lengths + count, p.is_free = p.excess + count;
    p.direction = p.is_free + count, p.chord = p.direction + count, p.rounding = p.chord + count;
    p.dampings = p.rounding + count;
    p.nearest = (*result = kept(m, s, point)).at;
    int status = all_finite(point.at, n) ? 0 : OVERFLOWED;
    if (!status && !is_in_polyhedron(m, &p)) {
        const int is_separate = are_separate(m, &p);
        for (long k = 0; k < n; k++) p.sizes[k] = 1.0;
        p.apply(m, &p, p.sizes, 0, 1, p.lengths);
        for (long i = 0; i < count; i++) p.lengths[i] += p.lengths[i] == 0;
        if (has_climbed(m, &p, is_separate, patient_steps)) return 0;
        status = follow_central_path(m, &p);
        if (!status && has_climbed(m, &p, is_separate, most_steps)) return 0;
        if (!status) status = fail(m, UNSOLVED, "no point was found that meets all the constraints");
    }
    memset(p.dual, 0, (size_t)count * sizeof(double));
    return status;
}


/* The nearest y with low <= y <= high and rows @ y <= limits, the first rows being equalities. */
static int project_polyhedron(model *m, array point, array low, array high, array rows, array limits, long equalities,
                              array multipliers, slot *s, array *result) {
    const polyhedron p = {.equalities = equalities, .rows = rows.at, .apply = apply_dense_rows, .solve = solve_dense_rows};
    return ascend_dual(m, p, point, low, high, limits, multipliers, s, result);
}


/* The same, with the rows in a linear system. */
static int project_by_system(model *m, array point, array low, array high, linear_system *rows, array limits, long equalities,
                             array multipliers, slot *s, array *result) {
    const polyhedron p = {.equalities = equalities, .rows = rows, .apply = apply_system_rows, .solve = solve_system_rows};
    return ascend_dual(m, p, point, low, high, limits, multipliers, s, result);
}


/* Those of the rows, at the nearest point. */
static int polyhedron_multipliers(model *m, array point, array low, array high, array rows, array limits, long equalities,
                                  slot *s, array *result) {
    array nearest;
    no_multipliers(m, limits.n[2], s, result);
    return project_polyhedron(m, point, low, high, rows, limits, equalities, *result, &m->dual_work, &nearest);
}


static int system_multipliers(model *m, array point, array low, array high, linear_system *rows, array limits,
                              long equalities, slot *s, array *result) {
    array nearest;
    no_multipliers(m, limits.n[2], s, result);
    return project_by_system(m, point, low, high, rows, limits, equalities, *result, &m->dual_work, &nearest);
}
