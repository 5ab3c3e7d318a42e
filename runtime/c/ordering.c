/* Graphs of sparse matrices: an estimate of the cost of factoring, and an order of elimination that keeps it low. */


/* The neighbours of node i are degrees[i] entries of `lists` from starts[i] on. Dense nodes are left out of the lists. */
typedef struct { int count, *degrees, *lists; long *starts; char *is_dense; stock storage, pool; } graph;


static SHARED void build_graph(model *m, graph *g, const triplet *entries, long entry_count, int count, int drops_dense) {
    long *starts = g->starts = zeroed(m, &g->storage, count + 1L, sizeof(long) + 2 * sizeof(int) + 1), total = 0;
    int *degrees = g->degrees = (int *)(starts + count + 1), *last_seen = degrees + count;
    g->count = count;
    g->is_dense = (char *)(last_seen + count);
    for (const triplet *t = entries; t < entries + entry_count; t++)
        if (t->row != t->column) starts[t->row]++, starts[t->column]++, total += 2;
    const double most = drops_dense ? larger(20 * sqrt((double)count), 10.0 * (double)total / count) : INFINITY;
    int *lists = g->lists = emptied(m, &g->pool, total, sizeof(int));
    total = 0;
    for (int i = 0; i < count; i++) {
        g->is_dense[i] = (double)starts[i] > most;
        total += starts[i];
        starts[i] = total - starts[i];
    }
    for (const triplet *t = entries; t < entries + entry_count; t++)
        if (t->row != t->column && !g->is_dense[t->row] && !g->is_dense[t->column])
            lists[starts[t->row] + degrees[t->row]++] = t->column, lists[starts[t->column] + degrees[t->column]++] = t->row;
    total = 0;
    for (int i = 0; i < count; i++) { /* each neighbour once */
        const int *from = lists + starts[i], *end = from + degrees[i];
        for (starts[i] = total; from < end; from++)
            if (last_seen[*from] != i + 1) last_seen[*from] = i + 1, lists[total++] = *from;
        degrees[i] = (int)(total - starts[i]);
    }
    g->pool.used = (size_t)total * sizeof(int);
}


/* The size of a set that cuts the graph apart: a level of a breadth-first search, or one node of each cycle. */
static SHARED double separator_size(model *m, const graph *g, stock *work) {
    int *queue = zeroed(m, work, 2L * g->count, sizeof(int)), *is_reached = queue + g->count;
    long head = 0, tail = 0, widest = 0, cycles = (long)(g->pool.used / sizeof(int)) / 2 - g->count;
    for (int root = 0; root < g->count; root++) {
        if (is_reached[root]) continue;
        is_reached[queue[tail++] = root] = 1;
        cycles++;
        while (head < tail) {
            const long end = tail, width = tail - head;
            for (; head < end; head++)
                for (const int *j = g->lists + g->starts[queue[head]], *stop = j + g->degrees[queue[head]]; j < stop; j++)
                    if (!is_reached[*j]) is_reached[queue[tail++] = *j] = 1;
            if (lesser(width, tail - end) > widest) widest = lesser(width, tail - end);
        }
    }
    return (double)lesser(widest, cycles);
}


/* A node of the quotient graph: a variable, or an element, which is the clique that an elimination leaves. A variable's
   list has its elements first. */
typedef struct {
    long start, outside; /* for an element, `outside` less the stamp is its weight beyond the pivot's clique */
    int length, elements;
    int weight; /* the unknowns that a variable stands for; 0 for any other node; negated within the pivot's clique */
    int degree; /* a variable's, approximately; or the weight of an element's variables, and -1 once it is absorbed */
    int next, previous; /* among variables of one degree; within the pivot's clique, of one hash, and that hash */
    int follower, last_follower; /* the chain of the unknowns that are eliminated with it */
} quotient_node;


typedef struct { quotient_node *nodes; int *lists, *by_degree, *by_hash, count, least; long stamp; } quotient_graph;


static inline void file_by_degree(quotient_graph *q, int i) {
    quotient_node *v = q->nodes + i;
    v->previous = -1;
    v->next = q->by_degree[v->degree];
    if (v->next >= 0) q->nodes[v->next].previous = i;
    q->by_degree[v->degree] = i;
    if (v->degree < q->least) q->least = v->degree;
}


static inline void unfile(quotient_graph *q, const quotient_node *v) {
    if (v->next >= 0) q->nodes[v->next].previous = v->previous;
    *(v->previous >= 0 ? &q->nodes[v->previous].next : &q->by_degree[v->degree]) = v->next;
}


static inline void follow(quotient_graph *q, quotient_node *leader, int i) {
    q->nodes[leader->last_follower].follower = i;
    leader->last_follower = q->nodes[i].last_follower;
    q->nodes[i].weight = 0;
}


/* The pivot becomes an element, whose variables are put at `clique`, and absorbs its own elements. */
static inline void form_element(quotient_graph *q, quotient_node *pivot, int *clique) {
    int length = 0, weight = 0;
    for (int k = 0; k <= pivot->elements; k++) {
        const int is_own = k == pivot->elements;
        quotient_node *source = is_own ? pivot : q->nodes + q->lists[pivot->start + k];
        if (source->degree < 0) continue;
        for (int l = is_own ? k : 0; l < source->length; l++) {
            quotient_node *v = q->nodes + q->lists[source->start + l];
            if (v->weight <= 0) continue;
            weight += v->weight;
            v->weight = -v->weight;
            clique[length++] = (int)(v - q->nodes);
            unfile(q, v);
        }
        source->degree = -1;
    }
    pivot->start = clique - q->lists, pivot->length = length, pivot->degree = weight;
}


/* Prunes the list of a variable of the clique, and bounds its degree beyond the clique. One with none goes with the pivot. */
static inline void update_variable(quotient_graph *q, int p, int i) {
    quotient_node *v = q->nodes + i, *pivot = q->nodes + p;
    int *list = q->lists + v->start, length = 0;
    long degree = 0;
    unsigned hash = 0;
    for (int k = 0; k < v->elements; k++) {
        quotient_node *element = q->nodes + list[k];
        if (element->degree < 0) continue;
        if (element->outside == q->stamp) element->degree = -1; /* the clique covers it */
        else degree += element->outside - q->stamp, hash += (unsigned)(list[length++] = list[k]);
    }
    const int elements = length;
    for (int k = v->elements; k < v->length; k++)
        if (q->nodes[list[k]].weight > 0) degree += q->nodes[list[k]].weight, hash += (unsigned)(list[length++] = list[k]);
    if (!length) {
        pivot->degree += v->weight;
        follow(q, pivot, i);
        return;
    }
    list[length] = list[elements]; /* the pivot, or an element that it absorbed, has left room */
    list[elements] = p;
    v->length = length + 1, v->elements = elements + 1, v->degree = (int)lesser(v->degree, degree);
    v->previous = (int)(hash % (unsigned)q->count);
    v->next = q->by_hash[v->previous];
    q->by_hash[v->previous] = i;
}


/* Variables of one hash whose lists are the same become one. */
static inline void merge_twins(quotient_graph *q, int hash) {
    for (int i = q->by_hash[hash]; i >= 0 && q->nodes[i].next >= 0; i = q->nodes[i].next) {
        quotient_node *v = q->nodes + i;
        if (!v->weight) continue;
        q->stamp++;
        for (int k = 0; k < v->length; k++) q->nodes[q->lists[v->start + k]].outside = -q->stamp;
        for (int j = v->next; j >= 0; j = q->nodes[j].next) {
            const quotient_node *other = q->nodes + j;
            int k = 0;
            if (!other->weight || other->length != v->length) continue;
            while (k < v->length && q->nodes[q->lists[other->start + k]].outside == -q->stamp) k++;
            if (k < v->length) continue;
            v->weight += other->weight;
            follow(q, v, j);
        }
    }
    q->by_hash[hash] = -1;
}


/* The approximate minimum degree order of Amestoy, Davis and Duff, with the dense nodes last. It uses up the graph. */
static SHARED void order_by_degree(model *m, graph *g, stock *work, int *order) {
    const int count = g->count;
    quotient_graph q = {.nodes = emptied(m, work, count + 1L, sizeof(quotient_node) + 2 * sizeof(int)), .count = count};
    int done = 0, remaining = count;
    q.by_degree = memset(q.nodes + count, -1, (2 * (size_t)count + 1) * sizeof(int));
    q.by_hash = q.by_degree + count + 1;
    for (int i = 0; i < count; i++) {
        q.nodes[i] = (quotient_node){g->starts[i], 0, g->degrees[i], 0, 1, g->degrees[i], -1, -1, -1, i};
        if (g->is_dense[i]) order[--remaining] = i;
        else file_by_degree(&q, i);
    }
    while (done < remaining) {
        while (q.by_degree[q.least] < 0) q.least++;
        const int p = q.by_degree[q.least];
        quotient_node *pivot = q.nodes + p;
        int *clique = appended(m, &g->pool, remaining - done, sizeof(int)), length = 0;
        q.lists = (int *)g->pool.at;
        q.stamp += count + 1;
        unfile(&q, pivot);
        pivot->weight = 0;
        form_element(&q, pivot, clique);
        for (int k = 0; k < pivot->length; k++) {
            const quotient_node *v = q.nodes + clique[k];
            for (int l = 0; l < v->elements; l++) {
                quotient_node *element = q.nodes + q.lists[v->start + l];
                element->outside = (element->outside < q.stamp ? q.stamp + element->degree : element->outside) + v->weight;
            }
        }
        for (int k = 0; k < pivot->length; k++) update_variable(&q, p, clique[k]);
        for (int k = 0; k < pivot->length; k++)
            if (q.nodes[clique[k]].weight) merge_twins(&q, q.nodes[clique[k]].previous);
        for (int i = p; i >= 0; i = q.nodes[i].follower) order[done++] = i;
        for (int k = 0; k < pivot->length; k++) {
            quotient_node *v = q.nodes + clique[k];
            if (!v->weight) continue;
            v->weight = -v->weight;
            v->degree = (int)lesser((long)v->degree + pivot->degree, remaining - done) - v->weight;
            file_by_degree(&q, clique[length++] = clique[k]);
        }
        pivot->length = length;
        g->pool.used = (size_t)(pivot->start + length) * sizeof(int);
    }
}
