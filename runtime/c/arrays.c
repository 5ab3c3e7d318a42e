/* Memory and arrays. The compiler copies from these files the definitions that a solver needs.
   Two blank lines separate definitions. A field `m->name_work` is a slot that the model is given. */


/* Gives up the whole call; the entry point has the jump's target. Chunks grow geometrically, up to 16 MB to spare:
   malloc keeps a few large ones for the next call, but returns many small ones, whose pages must be cleared again. */
static void *reserve(model *m, size_t bytes) {
    bytes = (bytes + 63) / 64 * 64;
    if (bytes > m->room) {
        size_t size = bytes + 65536 + (m->allocated < 1 << 23 ? 2 * m->allocated : 1 << 24);
        void **chunk = m->may_allocate ? malloc(size + 128) : NULL;
        if (!chunk) longjmp(m->out_of_memory, 1);
        *chunk = m->chunks;
        m->chunks = chunk;
        m->next = (char *)chunk + 128 - (uintptr_t)chunk % 64;
        m->room = size;
        m->allocated += size;
    }
    m->next += bytes;
    m->room -= bytes;
    return m->next - bytes;
}


static SHARED void widen(model *m, slot *s, long depth, long rows, long columns) {
    if ((double)depth * (double)rows * (double)columns > 0x1p53) longjmp(m->out_of_memory, 1); /* before it overflows */
    s->capacity = depth * rows * columns;
    s->at = reserve(m, (size_t)(s->capacity + 1) * sizeof(double));
}


/* A slot keeps its storage from one use to the next, so a loop allocates only in its first round. */
static inline array take(model *m, slot *s, long depth, long rows, long columns) {
    const int is_short = depth == 1 && rows == 1 ? columns > s->capacity : (double)depth * (double)rows * (double)columns > (double)s->capacity;
    if (!s->at || is_short) widen(m, s, depth, rows, columns);
    return (array){s->at, {depth, rows, columns}};
}


static inline array vector(model *m, slot *s, long length) {
    return take(m, s, 1, 1, length);
}


static inline long *integers(model *m, slot *s, long count) {
    return (long *)vector(m, s, count).at;
}


static inline long count_of(array a) {
    return a.n[0] * a.n[1] * a.n[2];
}


static inline array view(const double *at, long depth, long rows, long columns) {
    return (array){(double *)at, {depth, rows, columns}};
}


static inline void copy(double *to, const double *from, long count) {
    if (to != from) memmove(to, from, (size_t)count * sizeof(double));
}


static SHARED array kept(model *m, slot *s, array a) {
    array result = take(m, s, a.n[0], a.n[1], a.n[2]);
    copy(result.at, a.at, count_of(a));
    return result;
}


/* A slot of the pool that none of the held arrays lives in, so that keeping an iterate needs no copy. */
static SHARED slot *spare(slot *pool, int count, const double *const *held) {
    for (int i = 0; i < count; i++) {
        uintptr_t offset = (uintptr_t)held[i] - (uintptr_t)pool->at;
        if (pool->at && offset <= (uintptr_t)pool->capacity * sizeof(double)) {
            pool++;
            i = -1;
        }
    }
    return pool;
}


/* The row of a part that goes with row (i, j) of what it is broadcast to. */
static inline const double *row_of(array part, long i, long j) {
    return part.at + ((part.n[0] > 1 ? i : 0) * part.n[1] + (part.n[1] > 1 ? j : 0)) * part.n[2];
}


/* Fills an array from a part that is broadcast to it. */
static SHARED array spread(array a, array part) {
    double *to = a.at;
    for (long i = 0; i < a.n[0]; i++)
        for (long j = 0; j < a.n[1] && a.n[2] > 0; j++, to += a.n[2]) {
            const double *from = row_of(part, i, j);
            if (part.n[2] > 1) copy(to, from, a.n[2]);
            else for (long l = 0; l < a.n[2]; l++) to[l] = *from;
        }
    return a;
}


/* Room for the result of an entrywise operation. Each of at most three operands is laid out in its shape. */
static SHARED array broadcast(model *m, slot *s, int count, const array *parts) {
    slot *const spares[3] = {&m->first_work, &m->second_work, &m->third_work};
    long n[3] = {1, 1, 1};
    for (int i = 0; i < 3 * count; i++)
        if (parts[i / 3].n[i % 3] != 1) n[i % 3] = parts[i / 3].n[i % 3];
    for (int i = 0; i < count; i++) {
        int is_whole = count_of(parts[i]) == n[0] * n[1] * n[2];
        m->operands[i] = is_whole ? parts[i].at : spread(take(m, spares[i], n[0], n[1], n[2]), parts[i]).at;
    }
    return take(m, s, n[0], n[1], n[2]);
}


static inline double larger(double a, double b) {
    return a < b ? b : a;
}


static inline double smaller(double a, double b) {
    return a > b ? b : a;
}


static inline double clip(double value, double low, double high) {
    return smaller(larger(value, low), high);
}


static inline long clip_index(long value, long low, long high) {
    return value < low ? low : value > high ? high : value;
}


/* A whole number as an integer. It saturates where doubles stop counting, which is beyond any array. */
static inline void as_index(model *m, double value, long *result) {
    (void)m;
    *result = (long)(value < 0x1p53 ? larger(value, -0x1p53) : 0x1p53);
}


/* An index from 1 as the nearest place from 0. It is clipped first, as it may not fit an integer. */
static inline long as_place(double index, long count) {
    return index < (double)count ? (index > 1.0 ? (long)index - 1 : 0) : count - 1;
}


/* A pass converts its index from 32 bits, as SIMD needs. NumPy would have to store a range that is any longer. */
static inline long countable(model *m, long length) {
    if (length > INT_MAX) longjmp(m->out_of_memory, 1);
    return length;
}


/* The library's hypot is slow, so it is called only where the squares overflow or underflow. */
static inline double length_of(int count, const double *parts) {
    double sum = 0.0, length = 0.0;
    for (int i = 0; i < count; i++) sum += parts[i] * parts[i];
    if (sum > 1e-290 && sum < 1e290) return sqrt(sum);
    for (int i = 0; i < count; i++) length = hypot(length, parts[i]);
    return length;
}


static inline double dot(const double *a, const double *b, long n) {
    double sum = 0.0;
    PRAGMA(omp simd reduction(+ : sum))
    for (long i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}


static inline double norm(const double *a, long n) {
    return sqrt(dot(a, a, n));
}


static inline void add_scaled(double *to, double scale, const double *a, long n) {
    for (long i = 0; i < n; i++) to[i] += scale * a[i];
}


static inline int all_finite(const double *a, long n) {
    double zero = 0.0;
    PRAGMA(omp simd reduction(+ : zero))
    for (long i = 0; i < n; i++) zero += 0.0 * a[i];
    return zero == 0.0;
}


static inline int equal(array a, array b) {
    if (count_of(a) != count_of(b)) return 0;
    for (long i = 0; i < count_of(a); i++)
        if (a.at[i] != b.at[i]) return 0;
    return 1;
}


/* The order lists the old axes. */
static SHARED array transposed(model *m, slot *s, array a, int first, int second, int third) {
    const long stride[3] = {a.n[1] * a.n[2], a.n[2], 1};
    array t = take(m, s, a.n[first], a.n[second], a.n[third]);
    EACH_CELL(t, a.at[i * stride[first] + j * stride[second] + l * stride[third]])
    return t;
}


/* It is a view if its entries lie together. */
static SHARED array section(model *m, slot *s, array a, const long *start, const long *length) {
    if (length[0] * length[1] * length[2] == 0) return view(a.at, length[0], length[1], length[2]);
    const double *first = a.at + (start[0] * a.n[1] + start[1]) * a.n[2] + start[2];
    if (length[0] == 1 && (length[1] == 1 || length[2] == a.n[2])) return view(first, 1, length[1], length[2]);
    array part = take(m, s, length[0], length[1], length[2]);
    for (long i = 0; i < length[0]; i++)
        for (long j = 0; j < length[1]; j++)
            copy(part.at + (i * length[1] + j) * length[2], first + (i * a.n[1] + j) * a.n[2], length[2]);
    return part;
}


static SHARED array joined(model *m, slot *s, int axis, int count, const array *parts) {
    long n[3] = {parts->n[0], parts->n[1], parts->n[2]}, outer = axis == 0 ? 1 : axis == 1 ? n[0] : n[0] * n[1];
    for (int i = 1; i < count; i++) n[axis] += parts[i].n[axis];
    array whole = take(m, s, n[0], n[1], n[2]);
    double *to = whole.at;
    for (long row = 0; row < outer; row++)
        for (int i = 0; i < count; i++) {
            long length = count_of(parts[i]) / outer;
            copy(to, parts[i].at + row * length, length);
            to += length;
        }
    return whole;
}


/* kind is '+', '*', '>' for the largest, '<' for the smallest, or '&'. */
static inline double fold(const double *a, long count, long stride, char kind) {
    double result = kind == '+' ? 0.0 : kind == '&' || kind == '*' ? 1.0 : kind == '>' ? -INFINITY : INFINITY;
    for (long i = 0; i < count; i++, a += stride) {
        if (kind == '+' || isnan(*a)) result += *a;
        else if (kind == '*') result *= *a;
        else result = kind == '&' ? (result && *a) : kind == '>' ? larger(result, *a) : smaller(result, *a);
    }
    return result;
}


static SHARED array folded(model *m, slot *s, array a, int axis, char kind) {
    const long stride[3] = {a.n[1] * a.n[2], a.n[2], 1};
    int first = axis == 0 ? 1 : 0, second = axis == 2 ? 1 : 2;
    array result = take(m, s, 1, a.n[first], a.n[second]);
    if (kind == '+' && axis < 2) { /* whole rows are added, in the order of memory */
        long blocks = axis ? a.n[0] : 1;
        memset(result.at, 0, (size_t)count_of(result) * sizeof(double));
        for (long row = 0; row < blocks * a.n[axis]; row++)
            add_scaled(result.at + row / a.n[axis] * stride[axis], 1.0, a.at + row * stride[axis], stride[axis]);
        return result;
    }
    EACH_CELL(result, fold(a.at + j * stride[first] + l * stride[second], a.n[axis], stride[axis], kind))
    return result;
}


/* Beyond either end, where a condition hides the entries, the end repeats. */
static SHARED void shifted(model *m, array values, long start, long length, slot *s, array *result) {
    long n = values.n[2], before = clip_index(-start, 0, length), inside = clip_index(n - start, before, length);
    if (before == 0 && inside == length && length > 0) {
        *result = view(values.at + start, 1, 1, length);
        return;
    }
    *result = vector(m, s, length);
    for (long i = 0; i < before; i++) result->at[i] = values.at[0];
    if (inside > before) copy(result->at + before, values.at + start + before, inside - before);
    for (long i = inside; i < length; i++) result->at[i] = values.at[n - 1];
}


/* Indices from 1 as places from 0. One out of range, which a condition hides, gives the nearest place. */
static SHARED void as_places(model *m, array indices, long count, slot *s, array *result) {
    *result = take(m, s, indices.n[0], indices.n[1], indices.n[2]);
    for (long i = 0; i < count_of(indices); i++) result->at[i] = (double)as_place(indices.at[i], count);
}


/* Along an axis that counts from the end. Only the places in a vector may have several axes themselves. */
static SHARED void taken(model *m, array values, array places, long axis, slot *s, array *result) {
    long n[3] = {values.n[0], values.n[1], values.n[2]}, count = count_of(places), length = n[3 + axis];
    long inner = axis == -1 ? 1 : axis == -2 ? n[2] : n[1] * n[2], outer = axis == -1 ? n[0] * n[1] : axis == -2 ? n[0] : 1;
    n[3 + axis] = count;
    const long *shape = axis == -1 && outer == 1 ? places.n : n;
    double *to = (*result = take(m, s, shape[0], shape[1], shape[2])).at;
    for (const double *from = values.at; outer-- > 0; from += length * inner, to += count * inner) {
        if (inner == 1) for (long i = 0; i < count; i++) to[i] = from[(long)places.at[i]];
        else for (long i = 0; i < count; i++) copy(to + i * inner, from + (long)places.at[i] * inner, inner);
    }
}


/* Adds `sign` times a part, which may be broadcast, to a box of an array. */
static SHARED void add_within(array a, double sign, array part, const long *start, const long *length) {
    for (long i = 0; i < length[0]; i++)
        for (long j = 0; j < length[1] && length[2] > 0; j++) {
            double *to = a.at + ((start[0] + i) * a.n[1] + start[1] + j) * a.n[2] + start[2];
            const double *from = row_of(part, i, j);
            if (part.n[2] > 1) add_scaled(to, sign, from, length[2]);
            else for (long l = 0; l < length[2]; l++) to[l] += sign * *from;
        }
}


/* Each entry of `initial`, raised to the values that have its index. */
static void greatest_at(model *m, array indices, array values, array initial, slot *s, array *result) {
    double *at = (*result = kept(m, s, initial)).at;
    for (long i = 0; i < indices.n[2]; i++) {
        long place = as_place(indices.at[i], initial.n[2]);
        at[place] = larger(at[place], values.at[i]);
    }
}


/* For each entry, the product of the rest of its row. A division would fail at a zero. */
static void other_products(model *m, array factors, slot *s, array *result) {
    long n = factors.n[2];
    *result = take(m, s, factors.n[0], factors.n[1], n);
    for (long start = 0; start < count_of(factors); start += n) {
        double before = 1.0, after = 1.0;
        for (long i = start; i < start + n; before *= factors.at[i++]) result->at[i] = before;
        for (long i = start + n - 1; i >= start; after *= factors.at[i--]) result->at[i] *= after;
    }
}


static int fail(model *m, int reason, const char *message) {
    m->failure = message;
    return reason;
}
