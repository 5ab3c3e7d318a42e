/* Checks on what a caller passes in. */


static int refuse(model *m, const char *subject, const char *remedy, const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(m->report->message, sizeof m->report->message, format, values);
    va_end(values);
    snprintf(m->report->remedy, sizeof m->report->remedy, "%s", remedy);
    snprintf(m->report->subject, sizeof m->report->subject, "%s", subject);
    return REFUSED;
}


static int require(model *m, int holds, const char *message, const char *remedy, const char *subject) {
    return holds ? 0 : refuse(m, subject, remedy, "%s", message);
}


static int refuse_with(model *m, const char *format, const char *remedy, const char *subject, double a, double b,
                       double c, double d, double e) {
    return refuse(m, subject, remedy, format, a + 0.0, b + 0.0, c + 0.0, d + 0.0, e + 0.0);
}


static inline const double *data_of(const model *m, const value *given) {
    return given->data + m->member * given->stride;
}


static int require_dense(model *m, const value *given, const char *name) {
    if (!given->data || given->rank != SPARSE) return 0;
    return refuse(m, name, "pass every entry", "'%s' is not sparse in this solver", name);
}


/* A single number fills the shape. */
static int read_array(model *m, const value *given, const char *name, array otherwise, array like, slot *s, array *result) {
    if (require_dense(m, given, name)) return REFUSED;
    array found = given->data ? view(data_of(m, given), 1, 1, 1) : otherwise;
    for (int axis = 0; given->data && axis < given->rank; axis++) found.n[3 - given->rank + axis] = given->shape[axis];
    if (given->data && given->rank == 0) {
        array filled = take(m, s, like.n[0], like.n[1], like.n[2]);
        EACH_CELL(filled, *found.at)
        found = filled;
    }
    *result = found;
    if (memcmp(found.n, like.n, sizeof like.n))
        return refuse(m, name, "pass that shape, or set the sizes too", "'%s' has %ld entries, but its shape needs %ld",
                      name, count_of(found), count_of(like));
    for (long i = 0; given->data && i < count_of(found); i++)
        if (isnan(found.at[i])) return refuse(m, name, "pass finite numbers", "'%s' is not finite", name);
    return 0;
}


/* The compiler has tested the declared data. */
static inline void defaults_are_checked(model *m, int *result) {
    (void)m;
    *result = 1;
}


static int read_scalar(model *m, const value *given, const char *name, double otherwise, double *result) {
    if (require_dense(m, given, name)) return REFUSED;
    *result = given->data ? *data_of(m, given) : otherwise;
    for (int axis = 0; given->data && axis < given->rank; axis++)
        if (given->shape[axis] != 1) return refuse(m, name, "pass one number", "'%s' is not a scalar", name);
    return isnan(*result) ? refuse(m, name, "pass finite numbers", "'%s' is not finite", name) : 0;
}


static int read_size(model *m, const value *given, const char *name, long otherwise, long *result) {
    double number;
    *result = 1;
    if (read_scalar(m, given, name, (double)otherwise, &number)) return REFUSED;
    if (!(number >= 1 && number <= 1e9 && number == floor(number)))
        return refuse(m, name, "use a whole number from 1 to 1,000,000,000", "the size '%s' cannot be %g", name, number);
    *result = (long)number;
    return 0;
}


/* That of an axis of the caller's array. One of another rank is left for the parameter's reader to judge. */
static int read_length(model *m, const value *given, const char *name, int axis, int rank, long otherwise, long *result) {
    *result = given->data && (given->rank == SPARSE ? 2 : given->rank) == rank ? given->shape[axis] : otherwise;
    if (*result >= 1 && *result <= 1000000000) return 0;
    return refuse(m, name, "pass an array with lengths from 1 to 1,000,000,000", "'%s' cannot have a length of %ld",
                  name, *result);
}


static int read_derived_size(model *m, const value *given, const char *name, long size, long *result) {
    if (size < 1 || size > 1000000000)
        return refuse(m, name, "pass data for which it is from 1 to 1,000,000,000",
                      "the size '%s' follows the data, and cannot be %ld", name, size);
    if (read_size(m, given, name, size, result)) return REFUSED;
    if (*result == size) return 0;
    return refuse(m, name, "replace the data instead", "the size '%s' follows the data, which make it %ld", name, size);
}


static int require_sorted_places(model *m, const value *given, const char *name) {
    const long *rows = given->rows, *columns = given->columns;
    for (long i = 0; i < given->count; i++) {
        int is_inside = rows[i] >= 0 && rows[i] < given->shape[0] && columns[i] >= 0 && columns[i] < given->shape[1];
        int is_later = i == 0 || rows[i] > rows[i - 1] || (rows[i] == rows[i - 1] && columns[i] > columns[i - 1]);
        if (!is_inside || !is_later)
            return refuse(m, name, "count from 0, sort by row and then by column, and give each place once",
                          "entry %ld of '%s' is out of range or out of order", i, name);
    }
    return 0;
}


/* The nonzeros of a sparse matrix, a dense one or a number that fills the shape. Rows and columns count from 1. */
static int read_sparse(model *m, const value *given, const char *name, array own_rows, array own_columns,
                       array own_values, long own_height, long own_width, long height, long width, slot *rows_slot,
                       array *rows, slot *columns_slot, array *columns, slot *values_slot, array *values, long *count) {
    const char *remedy = "pass that shape, or set the sizes too";
    const char *misfit = "'%s' does not have the %ld rows and %ld columns that are needed";
    *rows = own_rows, *columns = own_columns, *values = own_values, *count = count_of(own_values);
    if (!given->data)
        return own_height == height && own_width == width ? 0 : refuse(m, name, remedy, misfit, name, height, width);
    int is_sparse = given->rank == SPARSE, is_number = given->rank == 0;
    if (!is_number && !((is_sparse || given->rank == 2) && given->shape[0] == height && given->shape[1] == width))
        return refuse(m, name, remedy, misfit, name, height, width);
    if (is_sparse && require_sorted_places(m, given, name)) return REFUSED;
    const double *data = data_of(m, given);
    long entries = is_sparse ? given->count : is_number ? 1 : height * width;
    *count = 0;
    for (long i = 0; i < entries; i++) {
        if (isnan(data[i])) return refuse(m, name, "pass finite numbers", "'%s' is not finite", name);
        *count += data[i] != 0.0;
    }
    if (is_number) *count *= height * width;
    *rows = vector(m, rows_slot, *count);
    *columns = vector(m, columns_slot, *count);
    *values = vector(m, values_slot, *count);
    for (long i = 0, found = 0; found < *count; i++) {
        double entry = data[is_number ? 0 : i];
        if (entry == 0.0) continue;
        rows->at[found] = (double)(1 + (is_sparse ? given->rows[i] : i / width));
        columns->at[found] = (double)(1 + (is_sparse ? given->columns[i] : i % width));
        values->at[found++] = entry;
    }
    return 0;
}


static int require_fixed(model *m, const value *given, const char *name, array fixed, const char *reason) {
    array found;
    if (read_array(m, given, name, fixed, fixed, &m->fixed_work, &found)) return REFUSED;
    if (equal(found, fixed)) return 0;
    return refuse(m, name, "compile again with --set", "'%s' is fixed in this solver, because %s", name, reason);
}


static int require_within(model *m, const char *name, array values, double low, double high) {
    for (long i = 0; i < count_of(values); i++)
        if (!(low <= values.at[i] && values.at[i] <= high))
            return refuse(m, name, "change the value or the range", "'%s' is outside its range [%g, %g]", name, low, high);
    return 0;
}


/* `interval` is the range as the paper gives it, with its brackets. */
static inline int check_option(model *m, const char *name, double number, double low, double high, const char *interval) {
    char remedy[200], subject[64];
    if (low < number && number < high) return 0;
    char last = interval[strlen(interval) - 1];
    if ((number == low && interval[0] == '[') || (number == high && last == ']')) return 0;
    snprintf(remedy, sizeof remedy, "choose a value in %s = %c%g, %g%c", interval, interval[0], low, high, last);
    snprintf(subject, sizeof subject, "option %s", name);
    return refuse(m, subject, remedy, "the option '%s' cannot be %g", name, number);
}


static int read_option(model *m, const value *given, const char *name, double otherwise, double low, double high,
                       const char *interval, double *result) {
    if (!given->data) *result = otherwise;
    else if (read_scalar(m, given, name, otherwise, result)) return REFUSED;
    return check_option(m, name, *result, low, high, interval);
}


typedef struct {
    const value *given;
    const char *name;
    int (*otherwise)(model *, long, double *);
    double low, high;
    const char *interval;
} sequence;


static inline int term(model *m, sequence s, long k, double *result) {
    if (s.given->term) *result = s.given->term(k);
    else if (s.given->data) *result = *data_of(m, s.given);
    else if (s.otherwise(m, k, result)) *result = NAN;
    return check_option(m, s.name, *result, s.low, s.high, s.interval);
}


/* A default that is known to stay in range is not checked. */
static inline int builtin_term(model *m, sequence s, long k, double *result) {
    return s.given->term || s.given->data ? term(m, s, k, result) : s.otherwise(m, k, result);
}
