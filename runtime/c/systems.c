/* The linear systems of Newton's method for a complementarity problem. The methods are those of systems.py. */


static void plan_by_structure(model *m, linear_system *s) {
    const int is_small = s->size <= 64 && s->extent * s->size <= 100000; /* then no structure saves what it costs to find */
    s->factor = NULL;
    if (s->size >= 8) plan_bands(m, s);
    if (!s->factor && is_small) plan_condensed(m, s);
    if (!s->factor) plan_elimination(m, s); /* only with system_add_block */
    if (!s->factor) plan_supernodes(m, s);
    s->product_cost = 100.0 * (double)s->extent;
    for (const family *f = (const family *)s->families.at; f && f < (const family *)s->families.at + s->family_count; f++)
        s->product_cost += (double)f->count * (f->kind == 's' ? 25 : 8);
    s->iterate = iterate_on_entries;
}


/* It factors one dense matrix, or iterates on products. That is all that small systems need. */
static SHARED void system_start_plain(model *m, long n, long multipliers, linear_system **result) {
    linear_system *s = *result = memset(reserve(m, sizeof *s), 0, sizeof *s);
    const long size = s->extent = s->size = countable(m, n + multipliers);
    s->n = n, s->plan = plan_condensed, s->name = "";
    s->diagonal = reserve(m, (7 * (size_t)size + 1) * sizeof(double));
    s->stiffness = s->diagonal + size, s->shifts = s->stiffness + size, s->roots = s->shifts + size, s->weights = s->roots + size;
    s->target = s->weights + size, s->residual = s->target + size;
}


/* It also looks for bands, dense blocks and sparsity. */
static inline void system_start(model *m, long n, long multipliers, linear_system **result) {
    system_start_plain(m, n, multipliers, result);
    (*result)->plan = plan_by_structure;
}


static inline void system_add_block(model *m, linear_system *s, long row, long column, double factor, array a, int is_transposed) {
    const panel block = by_rows(a.at, a.n[1], a.n[2]);
    add_panel(m, s, row, column, factor, is_transposed ? flipped(block) : block);
}


static inline void make_plan(model *m, linear_system *s) {
    if (s->is_planned || s->function) return;
    s->factor_cost = 0.0;
    s->plan(m, s);
    s->is_planned = 1;
}


/* The products with the unit vectors become a block. */
static SHARED int assemble_columns(model *m, linear_system *s) {
    const long n = s->size;
    double *columns = zeroed(m, &s->assembled, n * n, sizeof(double)), *image;
    for (long j = 0; j < n; j++) {
        columns[j * n + j] = 1.0;
        const int status = image_of(m, s, columns + j * n, NULL, &image);
        if (status) return status;
        copy(columns + j * n, image, n);
    }
    s->function = NULL;
    add_panel(m, s, 0, 0, 1.0, flipped(by_rows(columns, n, n)));
    plan_condensed(m, s);
    if (n > 64) s->factor = factor_large, s->invert = invert_large;
    s->is_planned = 1, s->factor_cost = 0.0;
    return 0;
}


static SHARED int system_use_products(model *m, linear_system *s, product_function function, array at) {
    system_begin(m, s);
    s->function = function, s->iterate = restarted_gmres;
    s->base_point = kept(m, &s->point_storage, at);
    return s->has_krylov_failed && can_factor(s) ? assemble_columns(m, s) : 0;
}


static SHARED int system_product(model *m, linear_system *s, array v, slot *storage, array *result) {
    double *image;
    const int status = image_of(m, s, v.at, NULL, &image);
    if (!status) *result = kept(m, storage, view(image, 1, 1, s->size));
    return status;
}


static SHARED int system_magnitudes(model *m, linear_system *s, array v, slot *storage, array *result) {
    const long n = s->size;
    double *work = emptied(m, &s->lifted, s->extent + n, sizeof(double)), *signed_v = work + s->extent, *image;
    if (!s->function) apply_families(s, v.at, 1, NULL, work);
    for (int turn = 0; s->function && turn < 2; turn++) { /* a product with any signs is a lower bound */
        PLAIN_LOOP(long i = 0; i < n; i++) signed_v[i] = turn ? copysign(v.at[i], probe_entry(i)) : v.at[i];
        const int status = image_of(m, s, signed_v, NULL, &image);
        if (status) return status;
        PLAIN_LOOP(long i = 0; i < n; i++) work[i] = larger(fabs(image[i]), turn ? work[i] : 0.0);
    }
    *result = kept(m, storage, view(work, 1, 1, n));
    return 0;
}


static KERNEL void system_factor(model *m, linear_system *s, array is_free, array diagonal, array stiffness,
        double regularisation) {
    double *shifts = s->shifts, *roots = s->roots, *weights = s->weights;
    copy(s->diagonal, diagonal.at, s->size);
    copy(s->stiffness, stiffness.at, s->size);
    PRAGMA(omp simd)
    for (long i = 0; i < s->size; i++) {
        shifts[i] = diagonal.at[i] + regularisation * stiffness.at[i];
        roots[i] = sqrt(stiffness.at[i] + diagonal.at[i]);
        weights[i] = is_free.at[i] / roots[i];
    }
    s->regularisation = regularisation;
    make_plan(m, s);
    s->name = "Krylov iteration";
    if (!krylov_budget(s)) s->factor(m, s), s->is_factored = can_factor(s);
    else s->is_factored = 0;
}


/* Whether an iteration has come so near its goal, or to rounding error, that factoring would be a waste. */
static inline int is_good_enough(double error, double goal, double length) {
    return error <= larger(2 * goal, 1e-13 * length);
}


/* Solves by a Krylov method, and factors if that falls short. */
static SHARED int iterate_or_factor(model *m, linear_system *s, double goal, double length, double *d, double *error) {
    int status = s->iterate(m, s, s->target, goal, memset(d, 0, (size_t)s->size * sizeof(double)));
    *error = s->estimate; /* a product by a function is dear, and the recurrence drifts only at the level of rounding */
    if (status || (!s->function && (status = residual_of(m, s, s->target, d, s->residual, error)))) return status;
    if (is_good_enough(*error, goal, length) || !can_factor(s)) return 0;
    s->has_krylov_failed = 1;
    if (s->function && (status = assemble_columns(m, s))) return status; /* only with system_use_products */
    s->factor(m, s);
    s->is_factored = can_factor(s);
    return 0;
}


/* The solution without the regularisation, and its relative residual in the weighted norm. */
static KERNEL int system_solve(model *m, linear_system *s, array rhs, double tolerance, slot *storage,
        array *result, double *error) {
    const long n = s->size;
    const double *weights = s->weights;
    double *target = s->target, *d = (*result = vector(m, storage, n)).at, sum = 0.0;
    int status;
    PRAGMA(omp simd reduction(+ : sum))
    for (long i = 0; i < n; i++) {
        d[i] = weights[i] != 0 ? rhs.at[i] : 0.0;
        target[i] = weights[i] * d[i];
        sum += target[i] * target[i];
    }
    const double length = sqrt(sum), goal = (tolerance < 1 ? tolerance : 1e-2) * length;
    *error = 0.0;
    if (!(length < INFINITY)) return UNDEFINED;
    if (length == 0) return 0;
    if (!s->is_factored) {
        if ((status = iterate_or_factor(m, s, goal, length, d, error))) return status;
        if (s->is_factored) multiply_entries(d, s->roots, target, n), *error = 0.0;
    }
    if (s->is_factored) s->invert(m, s, d);
    if (s->is_factored && tolerance < 1) {
        if ((status = residual_of(m, s, target, d, s->residual, error))) return status;
        if (*error > goal && *error < INFINITY && (status = refine(m, s, target, goal, d, s->residual, error))) return status;
    }
    *error /= length;
    return (tolerance < 1 ? *error < INFINITY : all_finite(d, n)) ? 0 : UNDEFINED;
}


static inline void system_description(model *m, const linear_system *s, const char **text) {
    (void)m;
    *text = s->name;
}
