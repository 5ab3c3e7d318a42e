/* Iterations that need only a system's products with vectors. The methods are those of krylov.py. */


/* The system's image of v, in storage that the next product overwrites. */
static SHARED int image_of(model *m, linear_system *s, const double *v, const double *wanted, double **image) {
    array result;
    if (s->function) {
        const int status = s->function(m, s->base_point, view(v, 1, 1, s->size), &s->image_storage, &result);
        *image = status ? NULL : result.at;
        return status;
    }
    *image = emptied(m, &s->lifted, s->extent, sizeof(double));
    if (s->condensed) {
        memset(*image, 0, (size_t)s->size * sizeof(double));
        add_lines(*image, 1.0, by_rows(s->condensed, s->size, s->size), v, wanted);
    } else apply_families(s, v, 0, wanted, *image);
    return 0;
}


/* With the diagonal, and in the weighted norm. */
static KERNEL int weighted_image(model *m, linear_system *s, const double *d, double *result) {
    double *image;
    const int status = image_of(m, s, d, s->weights, &image);
    if (status) return status;
    const double *weights = s->weights, *diagonal = s->diagonal;
    PRAGMA(omp simd)
    for (long i = 0; i < s->size; i++) result[i] = weights[i] * (image[i] + diagonal[i] * d[i]);
    return 0;
}


static KERNEL void multiply_entries(double *to, const double *a, const double *b, long n) {
    PRAGMA(omp simd)
    for (long i = 0; i < n; i++) to[i] = a[i] * b[i];
}


/* to = a x + b to, and its squared norm. */
static KERNEL double combine(double *to, double a, const double *x, double b, long n) {
    double sum = 0.0;
    PRAGMA(omp simd reduction(+ : sum))
    for (long i = 0; i < n; i++) {
        to[i] = a * x[i] + b * to[i];
        sum += to[i] * to[i];
    }
    return sum;
}


static SHARED int residual_of(model *m, linear_system *s, const double *target, const double *d, double *residual, double *length) {
    const int status = weighted_image(m, s, d, residual);
    *length = status ? NAN : sqrt(combine(residual, 1.0, target, -1.0, s->size));
    return status;
}


/* The flexible GMRES of Saad. The triangle is stored by columns. */
typedef struct { long n, limit, steps; double *basis, *triangle, *cosines, *sines, *target, *coefficients, *extra_room; } arnoldi;


/* `extra_room` has room for so many more doubles. */
static SHARED arnoldi start_arnoldi(model *m, linear_system *s, const double *residual, double length, long limit, long extra) {
    const long n = s->size, each = limit + 1;
    double *at = emptied(m, &s->krylov_space, each * (4 + limit + n) + extra, sizeof(double));
    arnoldi a = {.n = n, .limit = limit, .cosines = at, .sines = at + each, .target = at + 2 * each};
    a.coefficients = at + 3 * each, a.triangle = at + 4 * each;
    a.basis = a.triangle + each * limit, a.extra_room = a.basis + each * n;
    copy(a.basis, residual, n);
    combine(a.basis, 1.0 / length, residual, 0.0, n);
    a.target[0] = length;
    return a;
}


/* Takes a step, once the image of the newest vector has been put after it. False if that adds no direction. */
static SHARED int absorb_image(arnoldi *a) {
    const long j = a->steps;
    const panel basis = by_rows(a->basis, j + 1, a->n);
    double *column = a->triangle + j * a->limit, *rest = a->basis + (j + 1) * a->n, largest = 0.0;
    add_image(memset(column, 0, (size_t)(j + 1) * sizeof(double)), 1.0, basis, rest);
    add_image(rest, -1.0, flipped(basis), column);
    for (long i = 0; i < j; i++) {
        const double upper = column[i];
        column[i] = a->cosines[i] * upper + a->sines[i] * column[i + 1];
        column[i + 1] = a->cosines[i] * column[i + 1] - a->sines[i] * upper;
        largest = larger(largest, fabs(column[i]));
    }
    const double length = norm(rest, a->n), size = length_of(2, (const double[]){column[j], length});
    if (!(size > 1e-14 * largest)) return 0;
    a->cosines[j] = column[j] / size;
    a->sines[j] = length / size;
    column[j] = size;
    a->target[j + 1] = -a->sines[j] * a->target[j];
    a->target[j] *= a->cosines[j];
    if (length > 0) combine(rest, 1.0 / length, rest, 0.0, a->n);
    a->steps++;
    return 1;
}


static inline void find_coefficients(arnoldi *a, long steps) {
    copy(a->coefficients, a->target, steps);
    solve_triangle_for((panel){a->triangle, steps, steps, 1, a->limit}, 0, 0, a->coefficients);
}


/* Improves d by a few steps of GMRES, without those that chase what a singular matrix cannot reach. */
static SHARED int refine(model *m, linear_system *s, const double *target, double goal, double *d,
        double *residual, double *error) {
    enum { MOST_STEPS = 12 };
    const double most_growth = 1e4; /* a longer correction is along a direction that only rounding error sees */
    const long n = s->size;
    double lengths[MOST_STEPS + 1] = {*error}, new_error;
    arnoldi a = start_arnoldi(m, s, residual, *error, MOST_STEPS, MOST_STEPS * n + s->extent);
    int status;
    for (long j = 0; j < MOST_STEPS && lengths[j] > goal && (j < 2 || lengths[j] < 0.7 * lengths[j - 2]); j++) {
        multiply_entries(a.extra_room + j * n, s->roots, a.basis + j * n, n);
        s->invert(m, s, a.extra_room + j * n);
        if ((status = weighted_image(m, s, a.extra_room + j * n, a.basis + (j + 1) * n))) return status;
        if (!absorb_image(&a)) break;
        lengths[j + 1] = fabs(a.target[j + 1]);
    }
    for (long steps = a.steps; steps > 0; steps--) {
        find_coefficients(&a, steps);
        if (!(lengths[steps] < 0.9 * lengths[steps - 1] && norm(a.coefficients, steps) <= most_growth * lengths[0])) continue;
        double *better = a.basis;
        copy(better, d, n);
        add_image(better, 1.0, flipped(by_rows(a.extra_room, steps, n)), a.coefficients);
        if ((status = residual_of(m, s, target, better, residual, &new_error))) return status;
        if (new_error < 0.9 * *error) copy(d, better, n), *error = new_error;
        break;
    }
    return 0;
}


static inline int can_factor(const linear_system *s) {
    return s->function ? s->size <= 3000 : !s->supernodal || s->factor_cost <= 4e12; /* or it takes minutes, and gigabytes */
}


/* The steps that a solve may take before it is cheaper to factor; 0 to factor at once. */
static SHARED long krylov_budget(const linear_system *s) {
    const long most_steps = 5000;
    long free_count = 0;
    if (s->most_steps) return s->most_steps;
    if (!can_factor(s)) return most_steps;
    if (s->function) return 2 * s->size - lesser(s->size, s->krylov_steps);
    if (s->has_krylov_failed || s->factor_cost <= 40 * s->product_cost) return 0;
    PLAIN_LOOP(long i = 0; i < s->size; i++) free_count += s->weights[i] != 0;
    /* About two solves share a factorisation, and GMRES is slow on a saddle point. */
    const double sharing = s->size == s->n ? 2 : 80;
    const double share = (double)free_count / (double)s->size;
    const double steps = s->factor_cost * share * share * share / s->product_cost / sharing;
    return steps < 20 ? 0 : (long)smaller(steps, (double)most_steps);
}


/* Whether the goal is yet to be reached, and the rate of the later half of the steps reaches it in time. */
static SHARED int is_worth_continuing(const double *lengths, long steps, double goal, long budget) {
    if (!(lengths[steps] > goal) || steps >= budget) return 0;
    if (steps < 4 || steps < budget / 10) return 1;
    const double fall = smaller(lengths[steps] / lengths[steps / 2], 1.0);
    return lengths[steps] * pow(fall, 2.0 * (double)(budget - steps) / (double)steps) <= goal;
}


static int restarted_gmres(model *m, linear_system *s, const double *target, double goal, double *d) {
    const long n = s->size, budget = krylov_budget(s), limit = lesser(lesser(n, budget), clip_index(1000000 / n, 20, 200));
    double *residual = emptied(m, &s->columns, 2 * n + budget + 1, sizeof(double)), *work = residual + n, *lengths = work + n;
    long steps = 0;
    int status, is_going = 1;
    copy(residual, target, n);
    for (lengths[0] = norm(target, n); is_going && lengths[steps] > 0;) {
        arnoldi a = start_arnoldi(m, s, residual, lengths[steps], limit, 0);
        while (is_going && a.steps < limit) {
            multiply_entries(work, s->weights, a.basis + a.steps * n, n);
            if ((status = weighted_image(m, s, work, a.basis + (a.steps + 1) * n))) return status;
            is_going = absorb_image(&a);
            lengths[++steps] = fabs(a.target[a.steps]);
            is_going = is_going && is_worth_continuing(lengths, steps, goal, budget);
        }
        find_coefficients(&a, a.steps);
        add_image(memset(work, 0, (size_t)n * sizeof(double)), 1.0, flipped(by_rows(a.basis, a.steps, n)), a.coefficients);
        multiply_entries(work, s->weights, work, n);
        combine(d, 1.0, work, 1.0, n);
        if (is_going && (status = residual_of(m, s, target, d, residual, lengths + steps))) return status;
    }
    s->krylov_steps += steps;
    s->estimate = lengths[steps];
    s->name = "GMRES";
    return 0;
}


/* Stiefel's short recurrence, for a symmetric matrix. */
static int conjugate_residuals(model *m, linear_system *s, const double *target, double goal, double *d) {
    const long n = s->size, budget = krylov_budget(s);
    double *residual = zeroed(m, &s->columns, 5 * n + budget + 1, sizeof(double)), *work = residual + n, *product = work + n;
    double *direction = product + n, *image = direction + n, *lengths = image + n, old_energy = INFINITY;
    lengths[0] = sqrt(combine(residual, 1.0, target, 0.0, n));
    s->name = "conjugate residuals";
    for (long steps = 0; !steps || is_worth_continuing(lengths, steps, goal, budget); steps++) {
        multiply_entries(work, s->weights, residual, n);
        const int status = weighted_image(m, s, work, product);
        if (status) return status;
        const double energy = dot(residual, product, n);
        if (!(fabs(energy) > 1e-14 * lengths[steps] * lengths[steps])) break;
        combine(direction, 1.0, work, energy / old_energy, n);
        const double length = energy / combine(image, 1.0, product, energy / old_energy, n);
        combine(d, length, direction, 1.0, n);
        lengths[steps + 1] = sqrt(combine(residual, -length, image, 1.0, n));
        old_energy = energy;
    }
    return 0;
}


/* For a matrix whose entries are known, so that products are cheap enough to probe its symmetry. */
static int iterate_on_entries(model *m, linear_system *s, const double *target, double goal, double *d) {
    if (!s->symmetry) {
        const long n = s->size;
        double *u = emptied(m, &s->columns, 2 * n, sizeof(double)), *v = u + n, *image;
        PLAIN_LOOP(long i = 0; i < 2 * n; i++) u[i] = probe_entry(i) / sqrt(s->stiffness[i < n ? i : i - n]);
        image_of(m, s, v, NULL, &image);
        const double one_way = dot(u, image, n);
        image_of(m, s, u, NULL, &image);
        s->symmetry = fabs(one_way - dot(v, image, n)) <= 1e-11 * sqrt((double)n) ? 1 : -1;
    }
    return (s->symmetry > 0 ? conjugate_residuals : restarted_gmres)(m, s, target, goal, d);
}
