/* Geometry without a closed form. The methods are those of arclength.py and geodesics.py. */


/* The integral of the speed from the origin to x, entry by entry, by the tanh-sinh rule. */
static int arc_length(model *m, unary speed, array x, array origin, slot *s, array *result) {
    const double pi = 3.14159265358979323846;
    long n = x.n[2];
    array estimate = *result = vector(m, s, n), speeds;
    for (int level = 2; level < 12; level++) {
        double spacing = ldexp(1.0, -level), first = level == 2 ? -3.25 : spacing - 3.25;
        long count = level == 2 ? 27 : 13L << (level - 2);
        array nodes = take(m, &m->nodes_work, 1, count, n);
        double *weights = vector(m, &m->weights_work, count).at;
        for (long i = 0; i < count; i++) {
            double t = first + (double)i * spacing * (level == 2 ? 1 : 2), edge = 1.0 / (1.0 + exp(pi * fabs(sinh(t))));
            weights[i] = pi * spacing * cosh(t) * edge * (1.0 - edge);
            for (long k = 0; k < n; k++) {
                double width = x.at[k] - origin.at[k];
                nodes.at[i * n + k] = t < 0 ? origin.at[k] + edge * width : x.at[k] - edge * width;
            }
        }
        if (speed(m, nodes, &m->speeds_work, &speeds)) return UNDEFINED;
        int settled = level > 2;
        for (long k = 0; k < n; k++) {
            double sum = 0.0, previous = level == 2 ? 0.0 : estimate.at[k];
            for (long i = 0; i < count; i++) sum += weights[i] * speeds.at[i * n + k];
            estimate.at[k] = 0.5 * previous + (x.at[k] - origin.at[k]) * sum;
            settled &= fabs(estimate.at[k] - previous) <= 1e-11 * fabs(estimate.at[k]);
        }
        if (settled) return 0;
    }
    return fail(m, UNSOLVED, "the arc length of a coordinate could not be integrated");
}


/* The x between the ends with function(x) = u, by Newton's method inside a shrinking bracket. */
static int invert_increasing(model *m, unary function, unary slope, array u, array origin, array first, array last,
                             slot *s, array *result) {
    long n = u.n[2];
    array x = *result = kept(m, s, origin), values, slopes;
    double *low = vector(m, &m->bracket_work, 3 * n).at, *high = low + n, *last_move = high + n;
    for (long k = 0; k < n; k++) {
        low[k] = first.at[k];
        high[k] = last.at[k];
        last_move[k] = INFINITY;
    }
    for (int round = 0, moving = 1; round < 1200 && moving; round++) {
        int status = function(m, x, &m->lengths_work, &values), near = 1;
        if (status || (status = slope(m, x, &m->slopes_work, &slopes))) return status;
        moving = 0;
        for (long k = 0; k < n; k++) {
            double here = x.at[k], excess = values.at[k] - u.at[k], move = excess == 0 ? 0.0 : -excess / slopes.at[k];
            if (fabs(move) <= 4 * DBL_EPSILON * fabs(here) || fabs(excess) <= 4 * DBL_EPSILON * fabs(u.at[k])) continue;
            near &= fabs(excess) <= 1e-11 * (1.0 + fabs(u.at[k]));
            *(excess < 0 ? low + k : high + k) = here;
            double reach = 1.0 + 2.0 * fabs(here - origin.at[k]), trial = here + clip(move, -reach, reach);
            double middle = 0.5 * (low[k] + high[k]);
            x.at[k] = low[k] < trial && trial < high[k] && (fabs(move) < 0.5 * last_move[k] || isinf(middle)) ? trial : middle;
            last_move[k] = fabs(x.at[k] - here);
            moving |= last_move[k] > 0;
        }
        if (!all_finite(x.at, n)) break;
        if (!moving && near) return 0;
    }
    return UNDEFINED;
}


/* `count` steps of the midpoint rule; the result is the change of the state. */
typedef int (*leaper)(model *, array, double, long, slot *, array *);


/* The change over one step, by Gragg's extrapolation. Gives the number of stages, or 0 if none sufficed. */
static int extrapolate(model *m, leaper leap, array state, double step, const double *allowed, double *change) {
    long size = state.n[2];
    double *table = vector(m, &m->gragg_work, 8 * size).at;
    for (int stage = 1; stage <= 8; stage++) {
        array first;
        double error = 0.0;
        if (leap(m, state, step / (2 * stage), 2 * stage, &m->leap_work, &first) || !all_finite(first.at, size)) return 0;
        for (long k = 0; k < size; k++) {
            double entry = first.at[k], gain = 0.0;
            for (int column = 1; column < stage; column++) {
                double ratio = (double)stage / (stage - column);
                gain = (entry - table[(column - 1) * size + k]) / (ratio * ratio - 1.0);
                table[(column - 1) * size + k] = entry;
                entry += gain;
            }
            change[k] = table[(stage - 1) * size + k] = entry;
            error = larger(error, fabs(gain) / allowed[k]);
        }
        if (stage > 1 && error <= 1.0) return stage;
        if (stage > 1 && !(error < pow(100.0, 9 - stage))) break;
    }
    return 0;
}


static int frame_at(model *m, unary frame, const double *x, long n, double *matrix) {
    array found;
    if (frame(m, view(x, 1, 1, n), &m->frame_work, &found) || !all_finite(found.at, n * n)) return UNDEFINED;
    copy(matrix, found.at, n * n);
    return 0;
}


/* The change of the state in unit time. It holds a point, a velocity, and further vectors of n entries. */
static int integrate(model *m, leaper leap, unary frame, const double *state, long size, long n, double tolerance,
                     double *change) {
    double *now = vector(m, &m->integrate_work, 3 * size + n * n + n).at, *allowed = now + size, *move = allowed + size;
    double *matrix = move + size, *scales = matrix + n * n, remaining = 1.0, step = 1.0;
    memset(change, 0, (size_t)size * sizeof(double));
    for (int round = 0; round < 2000 && step >= 1e-12; round++) {
        double speed = 0.0, carried = 0.0;
        for (long k = 0; k < size; k++) now[k] = state[k] + change[k];
        if (frame_at(m, frame, now, n, matrix)) break;
        for (long k = 0; k < n; k++) { /* errors are measured with the metric, so a coordinate's scale does not matter */
            scales[k] = 0.0;
            for (long i = 0; i < n; i++) scales[k] = hypot(scales[k], matrix[i * n + k]);
        }
        for (long part = 1; part < size / n; part++) {
            double length = 0.0;
            for (long k = 0; k < n; k++) length = hypot(length, now[part * n + k] * scales[k]);
            if (part == 1) speed = length;
            else carried = larger(carried, length);
        }
        for (long k = 0; k < size; k++)
            allowed[k] = tolerance * (k < n ? smaller(speed, 1.0) : k < 2 * n ? speed : carried) / scales[k % n] + 1e-300;
        step = smaller(step, remaining);
        int stages = extrapolate(m, leap, view(now, 1, 1, size), step, allowed, move);
        if (stages) add_scaled(now, 1.0, move, n);
        if (stages && frame_at(m, frame, now, n, matrix)) stages = 0;
        if (stages) add_scaled(change, 1.0, move, size);
        if (stages && (remaining -= step) <= 0) return 0;
        step *= !stages ? 0.35 : stages < 6 ? 1.8 : stages == 6 ? 1.2 : stages == 7 ? 0.9 : 0.6;
    }
    return fail(m, UNSOLVED, "a geodesic could not be followed: it leaves the chart, or the metric changes too fast");
}


/* The frame is upper triangular. */
static void from_frame(const double *matrix, const double *v, long n, double *velocity) {
    for (long i = n - 1; i >= 0; i--)
        velocity[i] = (v[i] - dot(matrix + i * n + i + 1, velocity + i + 1, n - i - 1)) / matrix[i * n + i];
}


static double length_in(const double *matrix, const double *v, long n) {
    double length = 0.0;
    for (long i = 0; i < n; i++) length = hypot(length, dot(matrix + i * n, v, n));
    return length;
}


static int geodesic_exp(model *m, leaper leap, unary frame, array x, array v, slot *s, array *result) {
    long n = x.n[2];
    double *state = vector(m, &m->geodesic_work, n * (n + 4)).at, *change = state + 2 * n, *matrix = change + 2 * n;
    *result = kept(m, s, x);
    if (frame_at(m, frame, x.at, n, matrix)) return UNDEFINED;
    copy(state, x.at, n);
    from_frame(matrix, v.at, n, state + n);
    if (integrate(m, leap, frame, state, 2 * n, n, 1e-12, change)) return UNSOLVED;
    add_scaled(result->at, 1.0, change, n);
    return 0;
}


static int geodesic_transport(model *m, leaper leap, unary frame, array x, array direction, array v, slot *s,
                              array *result) {
    long n = x.n[2];
    double *state = vector(m, &m->geodesic_work, n * (n + 6)).at, *change = state + 3 * n, *matrix = change + 3 * n;
    if (frame_at(m, frame, x.at, n, matrix)) return UNDEFINED;
    copy(state, x.at, n);
    from_frame(matrix, direction.at, n, state + n);
    from_frame(matrix, v.at, n, state + 2 * n);
    if (integrate(m, leap, frame, state, 3 * n, n, 1e-12, change)) return UNSOLVED;
    add_scaled(state, 1.0, change, 3 * n);
    if (frame_at(m, frame, state, n, matrix)) return UNDEFINED;
    *result = matrix_times_vector(m, s, view(matrix, 1, n, n), view(state + 2 * n, 1, 1, n));
    return 0;
}


/* Newton's method for the velocity, from a guess, of the geodesic from x to x + shift. */
static int shoot(model *m, leaper leap, leaper jacobi, unary frame, const double *x, const double *shift, long n,
                 double goal, double *velocity) {
    long size = 2 * n * (n + 1);
    double *state = vector(m, &m->shoot_work, 2 * size + 4 * n * n + 2 * n).at, *change = state + size;
    double *at_x = change + size, *at_y = at_x + n * n, *slopes = at_y + n * n, *system = slopes + n * n;
    double *move = system + n * n, *unit = move + n, miss_before = INFINITY, floor_ = 0.0;
    int exact = 0;
    for (long k = 0; k < n; k++) move[k] = x[k] + shift[k];
    if (frame_at(m, frame, x, n, at_x) || frame_at(m, frame, move, n, at_y)) return UNDEFINED;
    memset(state, 0, (size_t)size * sizeof(double));
    copy(state, x, n);
    for (long j = 0; j < n; j++) {
        for (long k = 0; k < n; k++) {
            unit[k] = j == k;
            floor_ += 16 * DBL_EPSILON * fabs(at_y[j * n + k] * shift[k]);
        }
        from_frame(at_x, unit, n, state + (2 + n + j) * n);
    }
    for (int round = 0; round < 25; round++) {
        copy(state + n, velocity, n); /* the Jacobi fields are renewed only when the old ones converge slowly */
        if (integrate(m, exact ? leap : jacobi, frame, state, exact ? 2 * n : size, n, exact ? 1e-12 : 1e-7, change)) break;
        for (long k = 0; !exact && k < n * n; k++) slopes[k] = change[2 * n + k % n * n + k / n];
        for (long k = 0; k < n; k++) unit[k] = shift[k] - change[k];
        double miss = length_in(at_y, unit, n), length = length_in(at_x, velocity, n);
        copy(system, slopes, n * n);
        if (!eliminate(m, system, unit, n, 1)) break;
        from_frame(at_x, unit, n, move);
        int found = (exact || goal > 1e-6) && miss <= goal * smaller(length, 1.0) + floor_;
        if (found) add_scaled(velocity, 1.0, move, n);
        if (found || (exact && miss >= miss_before && norm(unit, n) <= 1e-11 * length)) return 0;
        if (miss > 2 * miss_before && miss > 1e-5 * length) break;
        exact = miss < 1e-3 * smaller(length, 1.0) && (miss < 0.1 * miss_before || miss < 1e-6);
        add_scaled(velocity, smaller(1.0, 0.5 * (1.0 + length) / (norm(unit, n) + 1e-300)), move, n);
        miss_before = miss;
    }
    return UNSOLVED;
}


/* `recent` holds the last geodesics found, as rows (x, y, velocity), to start the next search from. */
static int geodesic_log(model *m, leaper leap, leaper jacobi, unary frame, recall *recent, array x, array y, slot *s,
                        array *result) {
    long n = x.n[2];
    double *velocity = vector(m, &m->geodesic_work, 2 * n * n + 4 * n).at, *shift = velocity + n, *part = shift + n;
    double *guess = part + n, *at_x = guess + n, *at_y = at_x + n * n, *rows = take(m, &recent->storage, 8, 3, n).at;
    if (frame_at(m, frame, x.at, n, at_x) || frame_at(m, frame, y.at, n, at_y)) return UNDEFINED;
    for (long k = 0; k < n; k++) velocity[k] = shift[k] = y.at[k] - x.at[k];
    double nearest = 0.3 * smaller(length_in(at_x, shift, n), 1.0), reached = 0.0, stride = 1.0;
    for (long row = 0; row < recent->count && row < 8; row++) {
        const double *known = rows + 3 * n * row;
        for (long k = 0; k < n; k++) {
            part[k] = known[k] - x.at[k];
            guess[k] = known[n + k] - y.at[k];
        }
        double distance = length_in(at_x, part, n) + length_in(at_y, guess, n);
        for (long k = 0; distance < nearest && k < n; k++) velocity[k] = known[2 * n + k] + part[k] - guess[k];
        nearest = smaller(nearest, distance);
    }
    while (nearest > 0 && reached < 1) { /* continuation: move the target along the straight line of the chart */
        double target = smaller(1.0, reached + stride);
        for (long k = 0; k < n; k++) {
            guess[k] = velocity[k] * target / (reached > 0 ? reached : 1.0);
            part[k] = target * shift[k];
        }
        int failed = shoot(m, leap, jacobi, frame, x.at, part, n, target == 1 ? 1e-11 : 1e-3, guess);
        if ((stride *= failed ? 0.4 : 1.5) < 1e-3) return fail(m, UNSOLVED, "shooting found no geodesic between two points");
        if (!failed) copy(velocity, guess, n);
        reached = failed ? reached : target;
    }
    if (nearest > 0) {
        double *row = rows + 3 * n * (recent->count++ % 8);
        copy(row, x.at, n);
        copy(row + n, y.at, n);
        copy(row + 2 * n, velocity, n);
    }
    *result = matrix_times_vector(m, s, view(at_x, 1, n, n), view(velocity, 1, 1, n));
    return 0;
}
