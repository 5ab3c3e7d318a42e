/* The nearest point of a set with smooth constraints. The method is that of smooth_sets.py. */


/* What an inner solver remembers from its last calls. */
typedef struct {
    slot storage;
    long count;
} recall;


static void start_recall(model *m, recall **result) {
    *result = reserve(m, sizeof(recall));
    **result = (recall){{NULL, 0}, 0};
}


typedef int (*unary)(model *, array, slot *, array *);


typedef struct {
    array point, low, high;
    long equalities;
    unary constraints, gradients;
    int (*exp)(model *, array, array, slot *, array *);
    int (*log)(model *, array, array, slot *, array *);
} smooth_set;


static double violation(array values, long equalities, const double *weights) {
    double sum = 0.0;
    for (long i = 0; i < values.n[2]; i++)
        sum += (weights ? weights[i] : 1.0) * (i < equalities ? fabs(values.at[i]) : larger(values.at[i], 0.0));
    return sum;
}


/* Minimise d'Hd/2 - pull'd within the bounds and the linearised constraints. Without a matrix, H is `scale`. */
static int quadratic_step(model *m, const smooth_set *set, const double *hessian, double scale, array y, array pull,
                          array rows, array values, double share, double *step, double *multipliers) {
    long n = y.n[2], count = values.n[2], all = count, most = count + (hessian ? 2 * n : 0);
    double *target = vector(m, &m->quadratic_work, 3 * n + 2 * most + (hessian ? (most + n) * n : 0)).at;
    double *low = target + n, *high = low + n, *limits = high + n, *dual = limits + most, *root = dual + most;
    double *turned = hessian ? root + n * n : rows.at;
    for (long i = 0; i < count; i++)
        limits[i] = (1 - share) * (i < set->equalities ? values.at[i] : larger(values.at[i], 0.0)) - values.at[i];
    if (hessian) copy(turned, rows.at, count * n);
    for (long k = 0; k < n; k++) {
        target[k] = hessian ? pull.at[k] : pull.at[k] / scale;
        low[k] = hessian ? -INFINITY : set->low.at[k] - y.at[k];
        high[k] = hessian ? INFINITY : set->high.at[k] - y.at[k];
        for (int sign = -1; hessian && sign < 2; sign += 2) {
            double room = sign * ((sign < 0 ? set->low : set->high).at[k] - y.at[k]);
            for (long j = 0; room < INFINITY && j < n; j++) turned[all * n + j] = sign * (j == k);
            if (room < INFINITY) limits[all++] = room;
        }
    }
    if (hessian) {
        copy(root, hessian, n * n);
        if (!cholesky(m, root, n)) return UNSOLVED;
        for (long i = 0; i <= all; i++) {
            double *row = i < all ? turned + i * n : target;
            for (long k = 0; k < n; k++) row[k] = (row[k] - dot(root + k * n, row, k)) / root[k * n + k];
        }
    }
    array found;
    memset(dual, 0, (size_t)all * sizeof(double));
    if (project_polyhedron(m, view(target, 1, 1, n), view(low, 1, 1, n), view(high, 1, 1, n), view(turned, 1, all, n),
                           view(limits, 1, 1, all), set->equalities, view(dual, 1, 1, all), &m->step_work, &found))
        return UNSOLVED;
    copy(step, found.at, n);
    for (long k = n - 1; hessian && k >= 0; k--) {
        step[k] /= root[k * n + k];
        add_scaled(step, -step[k], root + k * n, k);
    }
    for (long i = 0; i < count; i++) multipliers[i] = (hessian ? 1.0 : scale) * dual[i];
    return 0;
}


/* Powell's damped BFGS update. `image` is room for n numbers. */
static void update_hessian(double *hessian, const double *step, double *change, double *image, long n) {
    for (long i = 0; i < n; i++) image[i] = dot(hessian + i * n, step, n);
    double curvature = dot(step, image, n), agreement = dot(step, change, n);
    if (agreement < 0.2 * curvature) {
        double weight = 0.8 * curvature / (curvature - agreement);
        for (long i = 0; i < n; i++) change[i] = weight * change[i] + (1 - weight) * image[i];
        agreement = 0.2 * curvature;
    }
    for (long i = 0; i < n; i++) {
        add_scaled(hessian + i * n, change[i] / agreement, change, n);
        add_scaled(hessian + i * n, -image[i] / curvature, image, n);
    }
}


static int moved_within(model *m, const smooth_set *set, array y, array step, slot *s, array *result) {
    if (set->exp(m, y, step, s, result)) return UNDEFINED;
    for (long k = 0; k < y.n[2]; k++) result->at[k] = clip(result->at[k], set->low.at[k], set->high.at[k]);
    return 0;
}


/* Sequential quadratic programming from the start, with a line search on an exact penalty. */
static int descend_to_set(model *m, const smooth_set *set, array start, slot *s, array *result) {
    long n = start.n[2], equalities = set->equalities;
    array y = kept(m, &m->here_work, start), values, rows, pull, trial, new_values, new_rows, new_pull;
    for (long k = 0; k < n; k++) y.at[k] = clip(y.at[k], set->low.at[k], set->high.at[k]);
    if (set->constraints(m, y, &m->values_work, &values) || set->gradients(m, y, &m->rows_work, &rows) ||
        set->log(m, y, set->point, &m->pull_work, &pull))
        return UNSOLVED;
    long count = values.n[2];
    double *step = vector(m, &m->descent_work, 4 * n + 2 * count + (n <= 200 ? n * n : 0)).at, *part = step + n;
    double *change = part + n, *image = change + n, *multipliers = image + n, *penalty = multipliers + count;
    double *hessian = NULL, curvature = 1.0, shortest = INFINITY;
    memset(penalty, 0, (size_t)count * sizeof(double));
    for (int round = 0, stuck = 0; round < 500 && all_finite(values.at, count) && all_finite(rows.at, count * n); round++) {
        double share = 1.0;
        while (quadratic_step(m, set, hessian, curvature, y, pull, rows, values, share, step, multipliers)) {
            if (share < 0.1) return UNSOLVED;
            share = share == 1.0 ? 0.25 : 0.01;
            hessian = NULL;
            curvature = 1.0;
        }
        double length = norm(step, n), scale = norm(pull.at, n) + smaller(norm(y.at, n), 1.0);
        double blur = 8 * DBL_EPSILON * norm(y.at, n); /* far from the origin, no step is more exact than y itself */
        int is_short = length <= 1e-5 * scale + 100 * blur;
        if (share == 1 && (length <= 1e-14 * scale || (shortest <= length && shortest <= 1e-10 * scale + blur)))
            return moved_within(m, set, y, view(step, 1, 1, n), s, result);
        shortest = smaller(shortest, length);
        for (long i = 0; i < count; i++)
            penalty[i] = larger(1.5 * fabs(multipliers[i]), 0.5 * (penalty[i] + fabs(multipliers[i])));
        double infeasible = violation(values, equalities, penalty), merit = 0.5 * dot(pull.at, pull.at, n) + infeasible;
        double descent = larger(dot(pull.at, step, n) + share * infeasible, 0.0);
        double fraction = smaller(1.0, (1.0 + norm(pull.at, n)) / (length + 1e-300));
        for (int halvings = 0;; halvings++, fraction *= 0.5) {
            if (halvings == 40) return UNSOLVED;
            for (long k = 0; k < n; k++) part[k] = fraction * step[k];
            if (moved_within(m, set, y, view(part, 1, 1, n), &m->trial_work, &trial) ||
                set->constraints(m, trial, &m->new_values_work, &new_values) ||
                set->log(m, trial, set->point, &m->new_pull_work, &new_pull))
                continue;
            double new_merit = 0.5 * dot(new_pull.at, new_pull.at, n) + violation(new_values, equalities, penalty);
            if ((new_merit <= merit - 1e-4 * fraction * descent || (is_short && new_merit < INFINITY)) &&
                !set->gradients(m, trial, &m->new_rows_work, &new_rows))
                break;
        }
        stuck = share < 1 && fraction * length <= 1e-6 * scale ? stuck + 1 : 0;
        if (stuck == 5) break; /* at a least violation that is not 0 */
        if (fraction * length > 1e3 * DBL_EPSILON * scale + 100 * blur) {
            for (long k = 0; k < n; k++) {
                change[k] = pull.at[k] - new_pull.at[k];
                for (long i = 0; i < count; i++) change[k] += multipliers[i] * (new_rows.at[i * n + k] - rows.at[i * n + k]);
            }
            if (!hessian) curvature = larger(dot(part, change, n) / dot(part, part, n), 0.2 * curvature);
            if (!hessian && n <= 200) {
                hessian = penalty + count;
                for (long i = 0; i < n * n; i++) hessian[i] = i % (n + 1) ? 0.0 : curvature;
            }
            if (hessian) update_hessian(hessian, part, change, image, n);
        }
        copy(y.at, trial.at, n);
        copy(values.at, new_values.at, count);
        copy(rows.at, new_rows.at, count * n);
        copy(pull.at, new_pull.at, n);
    }
    return UNSOLVED;
}


/* The nearest y within the bounds with constraints(y) <= 0. `recent` holds the last point and its answer. */
static int project_smooth(model *m, array point, array low, array high, long equalities, recall *recent,
                          unary constraints, unary gradients, int (*exp_)(model *, array, array, slot *, array *),
                          int (*log_)(model *, array, array, slot *, array *), array fallback, slot *s, array *result) {
    const smooth_set set = {point, low, high, equalities, constraints, gradients, exp_, log_};
    long n = point.n[2];
    array clipped = kept(m, &m->clipped_work, point), values, aside, last = take(m, &recent->storage, 1, 2, n);
    double moved = 0.0, far = 0.0;
    for (long k = 0; k < n; k++) {
        clipped.at[k] = clip(point.at[k], low.at[k], high.at[k]);
        moved += recent->count ? pow(point.at[k] - last.at[k], 2) : 0.0;
        far += recent->count ? pow(point.at[k] - last.at[n + k], 2) : 0.0;
    }
    double outside = constraints(m, clipped, &m->values_work, &values) ? NAN : violation(values, equalities, NULL);
    *result = kept(m, s, clipped);
    if (outside == 0) return 0;
    for (int start = recent->count && (moved < far || isnan(outside)) ? 0 : 1; start < 4; start++) {
        array from = start == 0 ? view(last.at + n, 1, 1, n) : start == 1 ? clipped : fallback;
        if (start == 3) { /* where a gradient vanishes there is no direction, so the last start is moved a little */
            if (log_(m, fallback, point, &m->aside_work, &aside)) break;
            double share = 0.3 / (1.0 + norm(point.at, n));
            for (long k = 0; k < n; k++) aside.at[k] = share * aside.at[k] + 0.1 / sqrt((double)n);
            if (exp_(m, fallback, aside, &m->clipped_work, &from)) break;
        }
        if (descend_to_set(m, &set, from, s, result)) continue;
        copy(last.at, point.at, n);
        copy(last.at + n, result->at, n);
        recent->count = 1;
        return 0;
    }
    return fail(m, UNSOLVED, "the projection onto the set failed: the set may be empty");
}
