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


static int refuse_entry(model *m, double entry, const char *before, const char *after, const char *remedy,
                        const char *subject) {
    return refuse(m, subject, remedy, "%s%.0f%s", before, entry, after);
}


static inline const double *data_of(const model *m, const value *given) {
    return given->data + m->member * given->stride;
}


/* A single number fills the shape. */
static int read_array(model *m, const value *given, const char *name, array otherwise, array like, slot *s, array *result) {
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


static int read_scalar(model *m, const value *given, const char *name, double otherwise, double *result) {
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
