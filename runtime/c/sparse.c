/* Sums whose terms each go to one entry of the result. The methods are those of sparse.py. */


/* A matrix from its entries, counted from 1. Those in no row of it are left out. It is kept in a vector: its height,
   then the row, the column and the weight of each entry. */
static SHARED void sparse_map(model *m, array rows, array columns, array weights, long height, long width, slot *s, array *result) {
    double *entry = (*result = vector(m, s, 1 + 3 * rows.n[2])).at;
    *entry++ = (double)height;
    for (long i = 0; i < rows.n[2]; i++) {
        if (!(rows.at[i] >= 1 && rows.at[i] <= (double)height && rows.at[i] == floor(rows.at[i]))) continue;
        *entry++ = rows.at[i] - 1;
        *entry++ = (double)as_place(columns.at[i], width);
        *entry++ = weights.at[i];
    }
    result->n[2] = (long)(entry - result->at);
}


/* `rank` tells a vector from a matrix of one row. */
static SHARED void sparse_product(model *m, array matrix, array values, int rank, slot *s, array *result) {
    long height = (long)matrix.at[0], width = rank == 1 ? 1 : values.n[2];
    const double *entry = matrix.at + 1, *end = matrix.at + matrix.n[2];
    double *sums = (*result = rank == 1 ? vector(m, s, height) : take(m, s, 1, height, width)).at;
    memset(sums, 0, (size_t)(height * width) * sizeof(double));
    for (; width == 1 && entry < end; entry += 3) sums[(long)entry[0]] += entry[2] * values.at[(long)entry[1]];
    for (; entry < end; entry += 3)
        add_scaled(sums + (long)entry[0] * width, entry[2], values.at + (long)entry[1] * width, width);
}


/* The place from 1 of a number among sorted ones, or count + 1. */
static double rank_among(const double *sorted, long count, double number) {
    const double *found = isnan(number) ? NULL : bsearch(&number, sorted, (size_t)count, sizeof(double), by_first);
    return (double)((found ? (long)(found - sorted) : count) + 1);
}


/* Numbers from 1 that are equal just where a key equals a probe, and how many of them there are. */
static SHARED void matched(model *m, array keys, array probes, slot *key_slot, array *key_ranks, slot *probe_slot,
                    array *probe_ranks, long *count) {
    double *sorted = vector(m, &m->matching_work, keys.n[2]).at;
    long numbers = 0, distinct = 0;
    for (long i = 0; i < keys.n[2]; i++)
        if (!isnan(keys.at[i])) sorted[numbers++] = keys.at[i];
    qsort(sorted, (size_t)numbers, sizeof(double), by_first);
    for (long i = 0; i < numbers; i++)
        if (!distinct || sorted[i] != sorted[distinct - 1]) sorted[distinct++] = sorted[i];
    *key_ranks = vector(m, key_slot, keys.n[2]);
    *probe_ranks = take(m, probe_slot, probes.n[0], probes.n[1], probes.n[2]);
    for (long i = 0; i < keys.n[2]; i++) key_ranks->at[i] = isnan(keys.at[i]) ? 0.0 : rank_among(sorted, distinct, keys.at[i]);
    for (long i = 0; i < count_of(probes); i++) probe_ranks->at[i] = rank_among(sorted, distinct, probes.at[i]);
    *count = distinct + 1;
}
