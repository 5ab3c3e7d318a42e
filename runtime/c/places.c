/* The places of a Jacobian's entries, as in places.py. */


static inline void entry_count(model *m, array values, long *result) {
    (void)m;
    *result = count_of(values);
}


static SHARED void numbered(model *m, long first, array like, slot *s, array *result) {
    *result = take(m, s, like.n[0], like.n[1], like.n[2]);
    for (long i = 0; i < count_of(like); i++) result->at[i] = (double)(first + i);
}


static inline void spread_like(model *m, array part, array like, slot *s, array *result) {
    int is_whole = count_of(part) == count_of(like);
    *result = is_whole ? view(part.at, like.n[0], like.n[1], like.n[2]) : spread(take(m, s, like.n[0], like.n[1], like.n[2]), part);
}


static SHARED void sparse_entries(model *m, array matrix, slot *row_slot, array *rows, slot *column_slot, array *columns,
                                  slot *weight_slot, array *weights) {
    long count = matrix.n[2] / 3;
    *rows = vector(m, row_slot, count);
    *columns = vector(m, column_slot, count);
    *weights = vector(m, weight_slot, count);
    for (long i = 0; i < count; i++) {
        rows->at[i] = matrix.at[3 * i + 1];
        columns->at[i] = matrix.at[3 * i + 2];
        weights->at[i] = matrix.at[3 * i + 3];
    }
}


static inline void at_places(model *m, array values, array places, long axis, slot *s, array *result) {
    taken(m, values, places, axis, s, result);
}
