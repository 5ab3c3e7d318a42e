/* The nearest point of a polyhedron by an interior-point method. The methods are those of central_path.py. */


/* The unknowns w are x, and the multipliers of rows that are scaled to a length of 1. Entry k has its lower bound's
   slack and multiplier at 2k, and its upper one's at 2k + 1. A bound that is absent has the multiplier 0. */
typedef struct { long size; double *w, *forces, *d, *slack, *multiplier; } central_path;


/* Farkas's test: whether this combination of the rows is violated at every point of the box within 1e9 times `size`. */
static SELDOM int separates(model *m, const polyhedron *p, const double *dual, double size) {
    double margin = 0.0, doubt = 0.0;
    for (long i = 0; i < p->count; i++) {
        p->chord[i] = i < p->equalities ? dual[i] : larger(dual[i], 0.0);
        p->rounding[i] = fabs(p->chord[i]);
        margin -= p->chord[i] * p->limits[i] + 1e-12 * fabs(p->chord[i] * p->limits[i]);
    }
    p->apply(m, p, p->chord, 1, 0, p->push);
    p->apply(m, p, p->rounding, 1, 1, p->sizes);
    for (long k = 0; k < p->n; k++) {
        const double best = p->push[k] > 0 ? p->low[k] : p->high[k], rounding = 1e-14 * p->sizes[k];
        if (isinf(best)) doubt += larger(1e9 * (fabs(p->push[k]) - rounding), rounding);
        else margin += p->push[k] * best - 100 * rounding * fabs(best);
    }
    return margin > size * doubt;
}


/* It also sets `dual`. */
static SELDOM void find_forces(model *m, const polyhedron *p, const central_path *c) {
    for (long i = 0; i < p->count; i++) p->dual[i] = c->w[p->n + i] / p->lengths[i];
    p->apply(m, p, p->dual, 1, 0, c->forces);
    p->apply(m, p, c->w, 0, 0, p->excess);
    for (long k = 0; k < p->n; k++) c->forces[k] += c->w[k] - p->point[k];
    for (long i = 0; i < p->count; i++) c->forces[p->n + i] = (p->limits[i] - p->excess[i]) / p->lengths[i];
}


/* Deep inside the bounds. It gives the size of the data. */
static SELDOM double begin_central_path(model *m, const polyhedron *p, const central_path *c) {
    double depth = 1e-100, largest_entry = 0.0, largest_limit = 0.0;
    for (long k = 0; k < c->size; k++) c->w[k] = k < p->n ? clip(p->point[k], p->low[k], p->high[k]) : 0.0;
    find_forces(m, p, c);
    for (long k = 0; k < c->size; k++) depth = larger(depth, 10 * fabs(c->forces[k]));
    for (long i = 0; i < p->count; i++) largest_limit = larger(largest_limit, fabs(p->limits[i]) / p->lengths[i]);
    for (long k = 0; k < c->size; k++) {
        const double low = k < p->n ? p->low[k] : k < p->n + p->equalities ? -INFINITY : 0.0;
        const double high = k < p->n ? p->high[k] : INFINITY, margin = smaller(depth, 0.25 * (high - low));
        largest_entry = larger(largest_entry, fabs(c->w[k]));
        c->w[k] = clip(c->w[k], low + margin, high - margin);
        for (int side = 0; side < 2; side++) {
            const double room = side ? high - c->w[k] : c->w[k] - low;
            const int is_bounded = low < high && room < INFINITY;
            c->slack[2 * k + side] = is_bounded ? larger(room, margin) : 1.0;
            c->multiplier[2 * k + side] = is_bounded ? depth : 0.0;
        }
    }
    find_forces(m, p, c);
    return largest_entry + largest_limit;
}


/* Newton's direction toward the point of the path where each product is `aim`. */
static SELDOM int find_path_direction(model *m, const polyhedron *p, const central_path *c, double aim) {
    const long n = p->n;
    for (long k = 0; k < c->size; k++) {
        const double *slack = c->slack + 2 * k, *multiplier = c->multiplier + 2 * k;
        const double curvature = multiplier[0] / slack[0] + multiplier[1] / slack[1];
        c->d[k] = aim * ((multiplier[0] > 0) / slack[0] - (multiplier[1] > 0) / slack[1]) - c->forces[k];
        if (k < n) c->d[k] *= p->mobility[k] = (p->low[k] < p->high[k]) / (1.0 + curvature);
        else p->dampings[k - n] = 1e-13 + curvature, p->is_free[k - n] = 1.0;
    }
    p->apply(m, p, c->d, 0, 0, p->excess);
    for (long i = 0; i < p->count; i++) p->excess[i] += p->lengths[i] * c->d[n + i];
    if (p->solve(m, p)) return UNSOLVED;
    p->apply(m, p, p->direction, 1, 0, p->push);
    for (long k = 0; k < c->size; k++) c->d[k] = k < n ? c->d[k] - p->mobility[k] * p->push[k] : p->lengths[k - n] * p->direction[k - n];
    return 0;
}


/* As far along the direction as keeps the slacks and the multipliers positive. It gives that fraction. */
static SELDOM double step_along_path(const central_path *c, double aim) {
    double fall = 0.99;
    for (int is_moving = 0; is_moving < 2; is_moving++)
        for (long j = 0; j < 2 * c->size; j++) {
            if (c->multiplier[j] == 0) continue;
            const double change = j % 2 ? -c->d[j / 2] : c->d[j / 2];
            const double rise = (aim - c->multiplier[j] * change) / c->slack[j] - c->multiplier[j];
            if (is_moving) c->slack[j] += 0.99 / fall * change, c->multiplier[j] += 0.99 / fall * rise;
            else fall = larger(fall, -smaller(change / c->slack[j], rise / c->multiplier[j]));
        }
    add_scaled(c->w, 0.99 / fall, c->d, c->size);
    return 0.99 / fall;
}


/* It leaves in `dual` the multipliers of the rows, near their best, with 0 for a row that is slack. */
static SELDOM int follow_central_path(model *m, const polyhedron *p) {
    const long size = p->n + p->count, most_steps = 100;
    double *work = vector(m, &m->path_work, 7 * size).at, count = 0.0, fraction = 0.0;
    const central_path c = {size, work, work + size, work + 2 * size, work + 3 * size, work + 5 * size};
    const double data_size = begin_central_path(m, p, &c), first_gap = dot(c.slack, c.multiplier, 2 * size);
    for (long j = 0; j < 2 * size; j++) count += c.multiplier[j] > 0;
    for (long step = 0; step < most_steps; step++) {
        const double gap = dot(c.slack, c.multiplier, 2 * size);
        const double aim = clip((1.0 - fraction) * (1.0 - fraction), 0.02, 0.5) * gap / larger(count, 1.0);
        if (find_path_direction(m, p, &c, aim)) break;
        if (separates(m, p, p->dual, data_size) || separates(m, p, p->direction, data_size))
            return fail(m, UNSOLVED, "the constraints have no point in common");
        fraction = step_along_path(&c, aim);
        find_forces(m, p, &c);
        if (!(gap > 1e-20 * first_gap)) break;
    }
    for (long i = 0; i < p->count; i++)
        if (c.multiplier[2 * (p->n + i)] > c.slack[2 * (p->n + i)]) p->dual[i] = 0.0;
    return 0;
}
