/* A sparse Jacobian from its exact products. The methods are those of colouring.py. */


/* A symmetric graph on the points, which are numbered below the system's size. */
typedef struct {
    long size, widest, rounds, colour_count;
    long *owners, *slots, *degrees, *colours, *marks;
    int *neighbours; /* the j-th of a point is at j*size + point, so that a sparse graph touches little memory */
    double *seed, *plain;
    int is_hard, is_dense;
} point_graph;


static void add_neighbour(point_graph *g, long point, long other) {
    for (long j = 0; j < g->degrees[point]; j++)
        if (g->neighbours[j * g->size + point] == other) return;
    if (g->degrees[point] == 64) g->is_dense = 1;
    else g->neighbours[g->degrees[point]++ * g->size + point] = (int)other;
}


static point_graph *started_graph(model *m, array owners) {
    const long size = owners.n[2];
    point_graph *g = memset(reserve(m, sizeof *g), 0, sizeof *g);
    g->size = size, g->colour_count = 1;
    g->owners = memset(reserve(m, 5 * (size_t)size * sizeof(long)), 0, 5 * (size_t)size * sizeof(long));
    g->slots = g->owners + size, g->degrees = g->slots + size, g->colours = g->degrees + size, g->marks = g->colours + size;
    g->neighbours = reserve(m, 64 * (size_t)size * sizeof(int));
    g->seed = reserve(m, 2 * (size_t)size * sizeof(double)), g->plain = g->seed + size;
    for (long k = 0; k < size; k++) {
        const long point = g->owners[k] = (long)owners.at[k];
        g->slots[k] = g->marks[point]++;
        if (g->slots[k] == g->widest) g->widest++;
        add_neighbour(g, point, point);
    }
    return g;
}


/* Each point gets the first colour that none of its neighbours sees yet. */
static void colour_points(point_graph *g) {
    const long size = g->size;
    for (long k = 0; k < size; k++) g->marks[k] = -1;
    for (long point = 0; point < size; point++) {
        long colour = 0;
        for (long i = 0; i < g->degrees[point]; i++)
            for (long between = g->neighbours[i * size + point], j = 0; j < g->degrees[between]; j++)
                if (g->neighbours[j * size + between] < point) g->marks[g->colours[g->neighbours[j * size + between]]] = point;
        while (g->marks[colour] == point) colour++;
        g->colours[point] = colour;
        if (colour == g->colour_count) g->colour_count++;
    }
}


static inline long search_class(const point_graph *g, long point, long count) {
    return (long)((probe_entry(point + g->rounds * g->size) + 1.0) * 0.5 * (double)count);
}


/* Adds edges, unless the graph is too dense. A row that just one point of a class moves tells its number. */
static int search_neighbours(model *m, linear_system *s, point_graph *g) {
    const long size = g->size, count = 16L << g->rounds / 3;
    double *image, entries = 0.0;
    int status;
    if ((g->is_dense = g->rounds++ == 9)) return 0;
    for (long chosen = 0; chosen < count; chosen++) {
        for (long k = 0; k < size; k++) g->seed[k] = search_class(g, g->owners[k], count) == chosen ? probe_entry(k) : 0.0;
        if ((status = image_of(m, s, g->seed, NULL, &image))) return status;
        copy(g->plain, image, size);
        for (long k = 0; k < size; k++) g->seed[k] *= (double)(g->owners[k] + 1);
        if ((status = image_of(m, s, g->seed, NULL, &image))) return status;
        for (long k = 0; k < size; k++) {
            const double number = g->plain[k] != 0 ? image[k] / g->plain[k] - 1.0 : -1.0;
            if (!(number > -0.5 && number < (double)size - 0.5) || fabs(number - rint(number)) > 1e-12 * (double)size) continue;
            const long point = (long)rint(number);
            if (!g->degrees[point] || search_class(g, point, count) != chosen) continue;
            add_neighbour(g, g->owners[k], point);
            add_neighbour(g, point, g->owners[k]);
        }
    }
    for (long k = 0; k < size; k++) entries += (double)(g->degrees[g->owners[k]] * g->widest);
    if (!(g->is_dense |= entries > 3e7)) colour_points(g);
    return 0;
}


/* One product for each colour and slot. A point's mark is the column that was moved for it. */
static int read_entries(model *m, linear_system *s, point_graph *g) {
    const long size = g->size;
    double *image;
    for (long turn = 0; turn < g->colour_count * g->widest; turn++) {
        for (long k = 0; k < size; k++) g->marks[k] = -1;
        for (long k = 0; k < size; k++) {
            g->seed[k] = g->colours[g->owners[k]] * g->widest + g->slots[k] == turn;
            if (g->seed[k] != 0) g->marks[g->owners[k]] = k;
        }
        const int status = image_of(m, s, g->seed, NULL, &image);
        if (status) return status;
        for (long k = 0; k < size; k++)
            for (long j = 0; j < g->degrees[g->owners[k]]; j++) {
                const long column = g->marks[g->neighbours[j * size + g->owners[k]]];
                if (column >= 0) *(triplet *)appended(m, &s->triplets, 1, sizeof(triplet)) = (triplet){(int)k, (int)column, image[k]};
            }
    }
    add_family(m, s, (family){.kind = 's', .count = (long)(s->triplets.used / sizeof(triplet))});
    return 0;
}


static int assemble_by_colours(model *m, linear_system *s, point_graph *g) {
    const product_function function = s->function;
    double *wanted;
    int status;
    g->is_hard = 1, s->most_steps = 0;
    while (!g->is_dense) {
        if ((status = read_entries(m, s, g))) return status;
        for (long k = 0; k < s->size; k++) g->seed[k] = probe_entry(k + 500);
        if ((status = image_of(m, s, g->seed, NULL, &wanted))) return status;
        apply_families(s, g->seed, 0, NULL, g->plain);
        if (are_alike(wanted, g->plain, s->size)) {
            s->function = NULL;
            make_plan(m, s);
            return 0;
        }
        system_begin(m, s);
        s->function = function;
        if ((status = search_neighbours(m, s, g))) return status;
    }
    return 0;
}


static int iterate_or_colour(model *m, linear_system *s, const double *target, double goal, double *d) {
    point_graph *g = s->graph;
    int status = restarted_gmres(m, s, target, goal, d);
    if (status || g->is_hard || is_good_enough(s->estimate, goal, norm(target, s->size))) return status;
    if ((status = assemble_by_colours(m, s, g)) || (!g->is_dense && can_factor(s))) return status;
    return restarted_gmres(m, s, target, goal, memset(d, 0, (size_t)s->size * sizeof(double)));
}


/* It iterates on products while that is quick, and then tries to assemble the matrix. */
static int system_use_sparse_products(model *m, linear_system *s, product_function function, array at, array owners) {
    point_graph *g = s->graph = s->graph ? s->graph : started_graph(m, owners);
    if (g->is_dense) return system_use_products(m, s, function, at);
    system_begin(m, s);
    s->function = function, s->iterate = iterate_or_colour;
    s->base_point = kept(m, &s->point_storage, at);
    s->most_steps = 50 + 10 * g->widest; /* about what the search and one matrix cost */
    return g->is_hard ? assemble_by_colours(m, s, g) : 0;
}
