/* Many sums over runs of the same terms. Each adds only its own: a difference of running sums would lose the small
   ones, and spread a NaN. */


/* Entry k is the sum of the first k terms. */
static void head_sums(model *m, array terms, slot *s, array *result) {
    double sum = 0.0, *sums = (*result = vector(m, s, terms.n[2] + 1)).at;
    sums[0] = 0.0;
    for (long i = 0; i < terms.n[2]; i++) sums[i + 1] = sum += terms.at[i];
}


/* Entry k is the sum of all but the first k terms. */
static void tail_sums(model *m, array terms, slot *s, array *result) {
    double sum = 0.0, *sums = (*result = vector(m, s, terms.n[2] + 1)).at;
    sums[terms.n[2]] = 0.0;
    for (long i = terms.n[2] - 1; i >= 0; i--) sums[i] = sum += terms.at[i];
}


/* Entry k is the sum of `width` terms from k on: the end of one block of that length, and the start of the next. */
static void sliding_sums(model *m, array terms, long width, long count, slot *s, array *result) {
    double *sums = (*result = vector(m, s, count)).at;
    if (width < 1) memset(sums, 0, (size_t)count * sizeof(double));
    for (long start = 0; width > 0 && start < count; start += width) {
        double tail = 0.0, head = 0.0;
        for (long i = start + width - 1; i >= start; i--) {
            tail += terms.at[i];
            if (i < count) sums[i] = tail;
        }
        for (long i = start + 1; i < start + width && i < count; i++) sums[i] += head += terms.at[i + width - 1];
    }
}


/* The sums from each `first` to its `last`, which count from 1. Sums run outward from a pivot, and serve every window
   that holds it. A new pivot is in the middle of its window, so the work is in proportion to how far the ends move. */
static void window_sums(model *m, array terms, array first, array last, slot *s, array *result) {
    long n = terms.n[2], pivot = -1, low = 0, high = 0;
    double *outward = vector(m, &m->outward_work, n + 1).at;
    *result = take(m, s, first.n[0], first.n[1], first.n[2]);
    for (long i = 0; i < count_of(first); i++) {
        long start = as_place(first.at[i], n + 1), stop = as_place(last.at[i] + 1.0, n + 1);
        result->at[i] = 0.0;
        if (start >= stop) continue;
        if (pivot < start || stop < pivot) {
            pivot = low = high = (start + stop) / 2;
            outward[pivot] = 0.0;
        }
        for (; low > start; low--) outward[low - 1] = outward[low] + terms.at[low - 1];
        for (; high < stop; high++) outward[high + 1] = outward[high] + terms.at[high];
        result->at[i] = outward[start] + outward[stop];
    }
}
